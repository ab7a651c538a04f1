"""How many vector instructions each kernel of the default chain has in its assembly."""

import os
import re
import sys
from pathlib import Path

# Arithmetic on whole registers, for x86 and for ARM. Moves and shuffles do not count.
VECTOR = re.compile(
    r"^\s+(v?(add|sub|mul|div|sqrt|fn?m(add|sub)\w*|max|min)p[sd]|v?p(add|sub|max|s[lr]l)\w+"
    r"|f(add|sub|mul|ml[as]|div|sqrt)(\.\w+|\s+v))\b",
    re.MULTILINE,
)


def measure(folder: Path) -> dict[str, float]:
    # A kernel that comes from the cache has no assembly to show.
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    from distributed import Client
    from numba.extending import is_jitted
    from whole_runs import DEGHOSTING, write_line

    import upwave

    line, result = write_line(folder / "line.sgy", 40, 120, 600, 0.004), str(folder / "ibm.sgy")
    adaptive = {"deghost_receiver": {"method": "adaptive"}}
    chain = ["remove_direct_wave", *DEGHOSTING, {"remove_multiples": {"subtract": "adaptive"}}]
    with Client(processes=False, threads_per_worker=1, dashboard_address=None) as client:
        for source, steps, more in (
            (line, chain, {"segy": result, "format": "ibm"}),
            (result, [adaptive], {}),
        ):
            output = {"directory": str(folder / "run"), **more}
            workflow = {"input": {"pressure": str(source)}, "steps": steps, "output": output}
            upwave.run({**workflow, "qc": {"report": False}}, client)
    return {
        f"{module.removeprefix('upwave.')}.{name}": min(
            len(VECTOR.findall(text)) for text in kernel.inspect_asm().values()
        )
        for module in sorted(sys.modules)
        if module.startswith(("upwave.physics", "upwave.segy"))
        for name, kernel in vars(sys.modules[module]).items()
        if is_jitted(kernel) and kernel.signatures and kernel.__module__ == module
    }

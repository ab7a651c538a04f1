"""Workflow files as people save them, and as they get them wrong."""

import codecs
import random
import tracemalloc

import pytest

import upwave
from upwave.workflow.loader import parse_overrides

CLEAN = """\
input:
  pressure: Données/Line 12.sgy
survey:
  water_velocity: 1500
  source: line
  receiver_depth: 10
steps:
  - remove_direct_wave
  - deghost_receiver: {solver: sparse, depth: estimate}
  - remove_multiples:
      terms: all
output:
  directory: 007
qc:
  report: false
"""


def load(tmp_path, content, overrides=None):
    path = tmp_path / "workflow.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return upwave.load_workflow(path, overrides)


REWRITINGS = {
    "BOM": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 BE without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "a stray Windows byte": lambda text: text.encode() + "# café\n".encode("cp1252"),
    "a comment in another code page": lambda text: (
        "# глубина кабеля\n".encode("cp1251") + text.encode("cp1252")
    ),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace("\n  ", "\n\t").replace(": 10", ":\t10\t# deep"),
    "no-break spaces": lambda text: text.replace("  ", "\xa0\xa0").replace(": ", ":\xa0"),
    "capitals": lambda text: text.replace("survey", "Survey").replace("sparse", "SPARSE"),
    "step in capitals": lambda text: text.replace("remove_multiples", "Remove-Multiples"),
    "exponent": lambda text: text.replace("1500", "1.5e3").replace(": 10", ": 1e1"),
    "quoted number": lambda text: text.replace("1500", '"1500"'),
    "curly quotes": lambda text: text.replace(": line", ": “line”"),
    "no": lambda text: text.replace("false", "No"),
    "document marks": lambda text: f"---\n{text}...\n---\n",
    "empty options": lambda text: text.replace("direct_wave", "direct_wave:"),
}


@pytest.mark.parametrize("rewrite", REWRITINGS.values(), ids=REWRITINGS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, rewrite):
    assert load(tmp_path, rewrite(CLEAN)).settings() == load(tmp_path, CLEAN).settings()


def test_paths_stay_text_and_are_relative_to_the_file(tmp_path):
    workflow = load(tmp_path, CLEAN)
    assert workflow.output.directory == str(tmp_path / "007")
    assert workflow.input.pressure == str(tmp_path / "Données" / "Line 12.sgy")


def test_the_resolved_workflow_reads_back_the_same(tmp_path):
    workflow = load(tmp_path, CLEAN)
    assert load(tmp_path, workflow.to_yaml()).settings() == workflow.settings()
    assert upwave.load_workflow(workflow).settings() == workflow.settings()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "water_velocity",
            "water_velocty",
            "line 4: unknown key `water_velocty`.*`water_velocity`",
        ),
        ("steps:", "step:", "line 7: unknown key `step`.*`steps`"),
        ("solver: sparse", "solvr: sparse", "line 9: unknown key `solvr`.*`solver`"),
        ("solver: sparse", "method: presure", "line 9: .* no method `presure`.*`pressure`"),
        ("- remove_direct_wave", "- remove_direct", "line 8: unknown step.*`remove_direct_wave`"),
        (
            "receiver_depth: 10",
            "receiver_depth: 0",
            "line 6: survey.receiver_depth.*greater than 0",
        ),
        ("receiver_depth: 10", "receiver_depth: 10,5", "line 6: .* cannot be `10,5`"),
        ("receiver_depth: 10", "receiver_depth: yes", "line 6: .* cannot be `yes`"),
        ("receiver_depth: 10", "receiver_depth: .nan", "line 6: survey.receiver_depth"),
        ("1500", "1.5", "line 4: survey.water_velocity"),
        ("terms: all", "terms: 1.5", "line 11: steps.remove_multiples.terms.*a whole number"),
        ("  source: line", "  source: line\n  Source: point", "line 6: `source` is given twice"),
        ("  source: line", "  source: line\n  source: point", "line 6: `source` is given twice"),
        ("      terms", "    terms", "line 10: a step is a name"),
        ("  source: line", "     source: line", "line 5: this is not valid YAML"),
        ("  source: line", "\tsource: line", "line 5: this is not valid YAML.*tabs"),
        ("  pressure: Données/Line 12.sgy", "  vz: z.sgy", "line 1: input.pressure is missing"),
        ("- remove_direct_wave", "- remove_multiples", "line 9: .* after remove_multiples"),
        ("- remove_direct_wave", "- deghost_receiver", "line 9: deghost_receiver comes twice"),
        (
            "- remove_direct_wave",
            "- remove_direct_wave\n  - estimate_wavelet: {method: direct_wave}",
            "line 9: estimate_wavelet needs the direct wave",
        ),
        ("source: line", "source: !!python/name:os.getcwd x", "line 5: unknown tag"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, old, new, message):
    with pytest.raises(upwave.InputError, match=f"(?s)workflow.yaml, {message}"):
        load(tmp_path, CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("name", "encoding"), [("Données", "gbk"), ("测线", "gbk"), ("линия", "cp1251")]
)
def test_a_value_in_an_unknown_code_page_is_refused(tmp_path, name, encoding):
    with pytest.raises(upwave.InputError, match=r"line 2: .* unknown encoding"):
        load(tmp_path, CLEAN.replace("Données", name).encode(encoding))


BOMB = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
)


@pytest.mark.parametrize(
    "text",
    [
        BOMB,
        "a: &a [*a]",
        "a: " + "[" * 5000,
        "#" * 2**21,
        "input: {pressure: a, shots: 1-999999999}",
    ],
    ids=["aliases", "a cycle", "nesting", "size", "shots"],
)
def test_a_workflow_past_the_limits_is_refused_in_little_memory(tmp_path, text):
    load(tmp_path, CLEAN)
    tracemalloc.start()
    with pytest.raises(upwave.InputError, match=r"more than|deeper than|limit|at most"):
        load(tmp_path, text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 * 2**20


def test_a_damaged_workflow_loads_or_is_refused_but_never_crashes(tmp_path):
    chance, refused = random.Random(1), 0
    for _ in range(400):
        text = list(CLEAN)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(text))
            text[at : at + chance.randint(0, 12)] = chance.choice(
                [*":-[]{}&*!|>'\"%@?,\n\t 0~", ""]
            )
        try:
            load(tmp_path, "".join(text))
        except upwave.InputError as error:
            refused += "workflow.yaml" in str(error)
    assert refused > 200


def test_overrides_reach_sections_and_steps(tmp_path):
    settings = ["survey.source_depth=6", "steps.remove_multiples.terms=2", "cluster.workers=3"]
    workflow = load(tmp_path, CLEAN, parse_overrides(settings))
    assert workflow.survey.source_depth == 6
    assert workflow.steps[2].terms == 2
    assert workflow.cluster.workers == 3
    with pytest.raises(upwave.InputError, match=r"^--set survey\.sorce_depth: unknown key"):
        load(tmp_path, CLEAN, {"survey.sorce_depth": 6})


@pytest.mark.parametrize(
    "url", ["s3://id:hunter2hunter2@bucket/a.sgy", "https://h.invalid/a?X-Amz-Signature=hunter2"]
)
def test_credentials_in_a_url_are_refused_without_being_repeated(url):
    with pytest.raises(upwave.InputError, match="credentials") as refusal:
        upwave.load_workflow({"input": {"pressure": url}})
    assert "hunter2" not in str(refusal.value)


def test_cluster_options_are_never_shown_or_stored():
    pods = {"image": "upwave", "options": {"env": {"PASSWORD": "hunter2"}}}
    workflow = upwave.load_workflow({"input": {"pressure": "<b>"}, "cluster": {"kubernetes": pods}})
    assert "hunter2" not in workflow.to_yaml() + repr(workflow) + workflow._repr_html_()
    assert "<b>" not in workflow._repr_html_()

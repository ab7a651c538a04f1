"""The cube as a store, and the files that come out of it."""

import errno
import os
import pickle
import resource
import signal
from pathlib import Path

import fsspec
import numpy as np
import pytest
import segyio
import xarray as xr
import zarr

from field_files import Form, assert_in_order, export, gridded, ingest, inventory, towed, write
from upwave.cube import export as exporting
from upwave.cube import ingest as ingesting
from upwave.cube.export import export_job, targets
from upwave.cube.ingest import describe_shot, ingest_job
from upwave.cube.inventory import expand, take_inventory
from upwave.cube.scan import scan
from upwave.cube.store.cube import Cube, MissingChunkError
from upwave.engine.resume import resume
from upwave.engine.run import check
from upwave.errors import InputError, UpwaveError
from upwave.files import storage
from upwave.files.assembly import assembly
from upwave.workflow.loader import load_workflow


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(ingesting, "PIECE_BYTES", 5000)
    monkeypatch.setattr(exporting, "PIECE_BYTES", 5000)


def processed(cube, moved=(), **arrays):
    """The cube as a run would leave it."""
    group = zarr.open_group(cube.url, mode="r+", use_consolidated=False)
    group.attrs["moved_depths"] = list(moved)
    for name, values in arrays.items():
        cube.write(name, np.broadcast_to(values, group[name].shape), slice(None))
    return Cube(cube.url)


def field(path, byte):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.attributes(byte)[:]


@pytest.mark.filterwarnings("error")
def test_plain_xarray_reads_the_cube(tmp_path):
    survey = towed(20, cables=2)
    path = write(tmp_path / "a.sgy", survey, code=1)
    data = xr.open_zarr(ingest(path, tmp_path).url)
    assert data.pressure.dims == ("shot", "channel", "time")
    np.testing.assert_array_equal(data.pressure.values.reshape(480, 16), survey.samples)
    np.testing.assert_allclose(
        data.pressure.receiver_x.values.ravel(), survey.receiver.real, atol=0.01, rtol=0
    )
    assert data.receiver_depth.units == "m"
    assert data.record.values.tolist() == list(range(101, 121))
    assert data.headers[0, 0].values.tobytes() == Path(path).read_bytes()[3600:3840]


@pytest.mark.usefixtures("small_pieces")
def test_pieces_pickle_small_and_run_in_any_order_and_twice(tmp_path):
    survey = towed(70, cables=2)
    survey = (survey + survey[:9].but(kind=4))[np.random.default_rng(0).permutation(1689)]
    path, url = write(tmp_path / "a.sgy", survey), str(tmp_path / "cube")
    for make in (
        lambda: ingest_job(inventory(path), url),
        lambda: export_job(url, f"{tmp_path}/b.sgy"),
    ):
        job = make()
        prepared, sent = job.prepare(), pickle.dumps(job.piece)
        assert len(sent) < 2000
        assert job.pieces > 10
        order = [*reversed(range(job.pieces)), 0]
        results = {index: pickle.loads(sent)(index, prepared) for index in order}
        assert job.intact(prepared)
        assert not (tmp_path / "b.sgy").exists()
        job.finish(prepared, [results[index] for index in range(job.pieces)])
    assert (tmp_path / "b.sgy").read_bytes() == Path(path).read_bytes()


def test_many_inputs_go_to_one_file_or_to_one_each(tmp_path):
    survey = towed(lines=3)
    paths = [write(tmp_path / f"line{n}.sgy", survey[survey.line == n]) for n in (1, 2, 3)]
    cube = ingest(paths, tmp_path)
    assert describe_shot(cube, 7) == f"{paths[1]}, record 108"
    originals = [Path(path).read_bytes() for path in paths]
    whole = export(cube, tmp_path / "all.sgy").read_bytes()
    assert whole == originals[0] + originals[1][3600:] + originals[2][3600:]
    export(cube, tmp_path / "out" / "{name}_up.sgy")
    assert [(tmp_path / "out" / f"line{n}_up.sgy").read_bytes() for n in (1, 2, 3)] == originals


def test_unlike_inputs_are_processed_together_and_written_apart(tmp_path):
    first, second = towed(), towed(samples=20, origin=0)
    paths = [write(tmp_path / "a.sgy", first), write(tmp_path / "b.su", second, su=True, order="<")]
    cube = ingest(paths, tmp_path)
    with pytest.raises(InputError, match=r"differ in container(.|\n)*\{name\}"):
        export(cube, tmp_path / "all.sgy")
    export(cube, tmp_path / "{name}.out")
    for name, path in zip("ab", paths, strict=True):
        assert (tmp_path / f"{name}.out").read_bytes() == Path(path).read_bytes()


def test_only_the_chosen_shots_are_kept_from_files_and_from_a_cube(tmp_path):
    survey = towed()
    survey += survey[[0, 12]].but(kind=7, channel=0)
    path = write(tmp_path / "a.sgy", survey, revision=2, binary={3513: ("q", 74)})
    whole = ingest(path, tmp_path / "whole")
    for source in (path, whole.url):
        out = export(ingest(source, tmp_path, shots=[102, 104]), tmp_path / "b.sgy")
        assert field(out, 9).tolist() == [102] * 12 + [104] * 12 + [102]
        assert inventory(str(out)).traces == 25
    with pytest.raises(InputError, match="run from 101 to 106"):
        inventory(path, shots=[7])


def test_a_cube_serves_as_it_is_unless_it_must_be_laid_out_again(tmp_path):
    survey = towed()
    path = write(tmp_path / "a.sgy", survey, coordinates=False, offsets=False)
    cube = ingest(path, tmp_path / "first")
    os.rename(path, tmp_path / "moved.sgy")
    as_it_is = take_inventory([cube.url])
    assert (as_it_is.cube, "survey.geometry" in as_it_is.unfit) == (cube.url, True)
    geometry = {
        "near_offset": 100,
        "group_interval": 12.5,
        "shot_interval": 25,
        "first_channel": "near",
    }
    assert inventory(cube.url, geometry).cube is None
    second = ingest(cube.url, tmp_path, geometry=geometry)
    assert_in_order(take_inventory([second.url]), survey)
    assert export(second, tmp_path / "b.sgy").read_bytes() == (tmp_path / "moved.sgy").read_bytes()


def test_after_processing_repeats_share_a_result_and_auxiliary_traces_are_untouched(tmp_path):
    survey = towed()
    path = write(tmp_path / "a.sgy", survey + survey[:1].but(samples=3) + survey[:1].but(kind=7))
    cube = processed(ingest(path, tmp_path), pressure=0.5)
    with segyio.open(export(cube, tmp_path / "b.sgy"), ignore_geometry=True) as file:
        assert (file.trace.raw[:73] == 0.5).all()
        np.testing.assert_array_equal(file.trace.raw[73], survey.samples[0])


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (Form(), {41: -25, 45: 0, 49: 35, 69: -10}),
        (Form(trace={41: ("i4", 90), 45: ("i4", -60), 49: ("i4", 0)}), {41: 25, 45: -35, 49: 0}),
        (Form(depth_scalar=1, trace={61: ("i4", 300)}), {41: -250, 49: 350, 61: 30000, 69: -100}),
        (Form(feet=True, depth_scalar=-100), {41: -820, 49: 1148}),
    ],
)
def test_moved_depths_go_into_the_fields_that_held_them(tmp_path, form, expected):
    path = write(tmp_path / "a.sgy", towed(), form)
    cube = processed(
        ingest(path, tmp_path), ["receiver", "source"], receiver_depth=2.5, source_depth=3.5
    )
    out = export(cube, tmp_path / "b.sgy")
    assert {byte: set(field(out, byte)) for byte in expected} == {
        b: {v} for b, v in expected.items()
    }
    before, after = (np.fromfile(file, "u1", offset=3600).reshape(72, -1) for file in (path, out))
    assert set(np.nonzero(before != after)[1]) <= set(range(40, 70))
    assert take_inventory([cube.url]).depths["receiver"] == (2.5, 2.5)


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_an_output_that_is_an_input_is_refused(tmp_path, link):
    path = output = write(tmp_path / "a.sgy", towed())
    if link:
        link(path, output := str(tmp_path / "b.sgy"))
    for inputs in ([path], [ingest(path, tmp_path).url]):
        with pytest.raises(InputError, match="also the input"):
            targets(inputs, output)


def test_an_output_inside_the_cube_is_refused(tmp_path):
    cube = ingest(write(tmp_path / "a.sgy", towed()), tmp_path)
    with pytest.raises(InputError, match="lies in it"):
        export(cube, f"{cube.url}/zarr.json")


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_one_input_under_two_names_is_refused(tmp_path, link):
    link(path := write(tmp_path / "a.sgy", towed()), tmp_path / "b.sgy")
    with pytest.raises(InputError, match="twice"):
        expand([path, str(tmp_path / "b.sgy")])


def test_a_cube_replaces_only_a_cube(tmp_path):
    path, other = write(tmp_path / "a.sgy", towed()), write(tmp_path / "b.sgy", towed(3))
    for url in (path, other, str(tmp_path)):
        with pytest.raises(InputError, match=r"its own input|not a cube"):
            ingest_job(inventory(path), url)
    ingest(path, tmp_path)
    assert ingest(other, tmp_path).read("pressure").shape == (3, 12, 16)


def test_a_missing_chunk_or_an_unfinished_cube_is_never_exported(tmp_path):
    path = write(tmp_path / "a.sgy", towed())
    cube = ingest(path, tmp_path)
    os.remove(f"{cube.url}/pressure/c/0/0/0")
    with pytest.raises(MissingChunkError):
        export(cube, tmp_path / "b.sgy")
    ingest_job(inventory(path), cube.url).prepare()
    with pytest.raises(InputError, match="never finished"):
        export(cube, tmp_path / "b.sgy")
    assert not (tmp_path / "b.sgy").exists()


def test_a_write_that_fails_leaves_the_old_output_and_a_rerun_tidies_up(tmp_path):
    cube = ingest(write(tmp_path / "a.sgy", towed()), tmp_path)
    out = tmp_path / "out" / "b.sgy"
    out.parent.mkdir()
    out.write_text("old")
    limits, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            export(cube, out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert out.read_text() == "old"
    export(cube, out)
    assert os.listdir(out.parent) == ["b.sgy"]


def test_a_worker_that_cannot_see_the_output_says_so(tmp_path):
    job = export_job(ingest(write(tmp_path / "a.sgy", towed()), tmp_path).url, f"{tmp_path}/b.sgy")
    with pytest.raises(UpwaveError, match="does not share its disk"):
        job.piece(0, ["elsewhere"])


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    survey = towed()
    survey.samples[4, 2] = np.inf
    for su, cause in ((True, "only IEEE"), (False, "trace 5: a sample is NaN or infinite")):
        cube = ingest(write(tmp_path / "a", survey, su=su), tmp_path)
        with pytest.raises(InputError, match=cause):
            export(cube, tmp_path / "b", sample_format="ibm")
    with pytest.raises(InputError, match="Choose from: pressure"):
        export(cube, tmp_path / "b", variable="headers")


def test_globs_expand_in_natural_order_and_names_are_taken_literally(tmp_path):
    folder = tmp_path / "survey [2024]"
    folder.mkdir()
    for name in ("l10.sgy", "l2.sgy", "l[1].sgy"):
        (folder / name).touch()
    assert expand([f"{folder}/l[1].sgy"]) == [f"{folder}/l[1].sgy"]
    assert [Path(path).name for path in expand([f"{folder}/l[0-9]*.sgy"])] == ["l2.sgy", "l10.sgy"]
    faults = {"*.su": "no file matches", "a.sgy": "no such file", "": "a folder"}
    for name, cause in faults.items():
        with pytest.raises(InputError, match=cause):
            expand([f"{folder}/{name}"])
    with pytest.raises(InputError, match="twice"):
        expand([f"{folder}/l2.sgy", f"{folder}/*"])


@pytest.fixture
def bucket(monkeypatch):
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://{}:{}".format(*server.get_host_and_port()))
    s3fs.S3FileSystem.clear_instance_cache()
    system = fsspec.filesystem("s3", use_listings_cache=False)
    system.mkdir("traces")
    yield system
    system.rm("traces", recursive=True)
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.mark.usefixtures("small_pieces")
def test_s3_is_read_by_ranges_and_written_in_parts(tmp_path, bucket):
    survey = towed(8, 40, samples=9000)
    survey = survey[np.argsort(survey.group, kind="stable")]
    original = Path(write(tmp_path / "a.sgy", survey)).read_bytes()
    bucket.pipe("traces/in/a.sgy", original)
    found = inventory(expand(["s3://traces/in/*.sgy"]))
    np.testing.assert_array_equal(gridded(found)[:, 0], survey.samples[:8])
    ingest_job(found, "s3://traces/cube").run()
    job = export_job("s3://traces/cube", "s3://traces/b.sgy")
    abandoned = job.prepare()
    job.piece(1, abandoned)
    assert (job.pieces, job.intact(abandoned), bucket.exists("traces/b.sgy")) == (3, True, False)
    job.run()
    assert bucket.cat("traces/b.sgy") == original
    assert not job.intact(abandoned)
    export_job("s3://traces/cube", "s3://traces/b.sgy").run()
    bucket.pipe("traces/b.sgy", original)
    with pytest.raises(InputError, match="did not write"):
        export_job("s3://traces/cube", "s3://traces/b.sgy")


@pytest.mark.parametrize("command", ["scan", "check"])
def test_a_look_at_an_s3_file_fetches_under_a_fifth_of_it(tmp_path, bucket, monkeypatch, command):
    original = Path(write(tmp_path / "a.sgy", towed(8, 48, samples=2000))).read_bytes()
    bucket.pipe("traces/a.sgy", original)
    fetched, fetch = [], type(bucket)._cat_file

    async def counted(*arguments, **options):
        fetched.append(len(content := await fetch(*arguments, **options)))
        return content

    monkeypatch.setattr(type(bucket), "_cat_file", counted)
    monkeypatch.setattr(type(bucket), "cat_file", fsspec.asyn.sync_wrapper(counted))
    type(bucket).clear_instance_cache()
    if command == "scan":
        assert scan(take_inventory(["s3://traces/a.sgy"], frugal=True))["live_traces"] == 384
    else:
        workflow = {
            "input": {"pressure": "s3://traces/a.sgy"},
            "steps": ["deghost_receiver", "deghost_source"],
            "output": {"directory": str(tmp_path / "run")},
        }
        assert check(load_workflow(workflow)).plan.layout.shots == 8
    assert 384 * 240 < sum(fetched) < len(original) / 5


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("store", ["disk", "memory"])
def test_parts_are_equal_and_a_lost_output_does_not_restart_the_others(
    tmp_path, monkeypatch, store
):
    monkeypatch.setattr(exporting, "SMALLEST_PART", 5000)
    survey, marks = towed(lines=3), str(tmp_path / "marks")
    paths = [write(tmp_path / f"{n}.sgy", survey[survey.line == n]) for n in (1, 2, 3)]
    folder = f"memory://{tmp_path.name}" if store == "memory" else str(tmp_path / "out")
    job = export_job(ingest(paths, tmp_path).url, folder + "/{name}.sgy")
    piece, done = resume(job, marks)
    receipts = [piece((index, index)) for index in range(job.pieces)]
    if store == "disk":
        assert np.diff([0, *map(int, receipts[:6])]).tolist() == [5000] * 5 + [488]
    assembly(f"{folder}/1.sgy").finish(piece.prepared[0], receipts[:6])
    assembly(f"{folder}/2.sgy").discard()
    piece, done = resume(job, marks)
    assert sorted(done) == [*range(6), *range(12, 18)]
    job.finish(piece.prepared, [done.get(n) or piece((n, n)) for n in range(job.pieces)])
    for path in map(Path, paths):
        assert storage.read_bytes(f"{folder}/{path.name}") == path.read_bytes()


def test_a_throttled_question_does_not_discard_an_upload(bucket, monkeypatch):
    upload = assembly("s3://traces/b.sgy")
    token = upload.begin()

    def throttled(*arguments, **options):
        raise OSError(errno.EBUSY, "Please reduce your request rate.")

    with monkeypatch.context() as patch:
        patch.setattr(type(upload), "_call", throttled)
        with pytest.raises(OSError, match="request rate"):
            upload.intact(token)
    assert upload.intact(token)

"""The review server's guards, and its answers to bad requests and bad folders."""

import http.client
from urllib.parse import urlparse

import numpy as np
import psutil
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from reviewing import FLAWED, PHOTOS
from shapely import Polygon, contains_xy
from support import read_instances, snapshot, write

from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.review.api import Api, application
from mmseg_a2gnn.review.shapes import outline
from mmseg_a2gnn.review.workspace import Workspace
from mmseg_a2gnn.structures import Instance

KEY = dict(image="b", place=0)


def client_of(out):
    return application(Api(Workspace(out))).test_client()


def approval(client):
    return client.get("/api/item", query_string=KEY).json | dict(state="approved")


def test_the_guards(a2gnn, flawed, serve):
    server = serve(out := flawed())
    address, before = urlparse(server.address), snapshot(out)
    listening = psutil.Process(server.process.pid).net_connections()
    assert [each.laddr for each in listening] == [("127.0.0.1", address.port)]

    def status(path, method="GET", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", address.port)
        connection.request(method, path, None, {k.replace("_", "-"): v for k, v in headers.items()})
        return connection.getresponse().status

    for path in "", "page/main.js", "api/status", "api/crop?image=b&place=0":
        assert status(address.path + path) == 200
        assert status(address.path + path, Host="localhost:9000") == 200  # a tunnel's other end
        assert status(f"/{path}") == status(f"{address.path[:-2]}/{path}") == 403
        assert status(address.path + path, Host=f"localhost.example:{address.port}") == 403
        assert status(address.path + path, Origin="http://localhost:9000") == 403
    for path in "page/../api.py", "api/tile?image=../../manifest&level=0&row=0&column=0":
        assert status(address.path + path) == 404
    assert status(address.path + "api/learn") in (404, 405)
    assert status(address.path + "api/save", "POST", Content_Length=str(1 << 30)) == 413
    assert snapshot(out) == before
    assert "is taken" in a2gnn("review", out, "--port", address.port, status=2).err


def test_a_folder_that_is_not_ours_is_refused(a2gnn, tmp_path):
    assert "did not make it" in a2gnn("review", tmp_path, status=2).err


def test_malformed_requests_change_nothing(flawed):
    client = client_of(out := flawed())
    good, before = approval(client), snapshot(out)
    part = good["parts"][0]
    bad_parts = [[part | dict(runs=runs)] for runs in ("", "5", "é", part["runs"] + "1")]
    bad_parts += [[part | dict(label=label)] for label in (0, 4, 255, None)] + [[part] * 2, 7]
    faults = [dict(parts=parts) for parts in bad_parts]
    faults += [dict(bbox=bbox) for bbox in ([], [500, 0, 9, 9], [0, 0, float("nan"), 9], "box")]
    for fault in [*faults, dict(state="fine"), dict(place=-1), dict(place=None)]:
        assert client.post("/api/save", json=[good, good | fault]).status_code == 400, fault
    tool = good | dict(label=1, tool="brush", width=3, points=[[1, 1]])
    assert client.post("/api/tool", json=tool).status_code == 200
    for fault in (
        *faults,
        dict(tool="saw"),
        dict(points=[]),
        dict(tool="click", clicks=[[999, 1, 1]]),
    ):
        assert client.post("/api/tool", json=tool | fault).status_code == 400, fault
    assert client.post("/api/export", json=dict(format="../x")).status_code == 400
    assert snapshot(out) == before


def test_edits_wait_in_a_folder_that_is_read_only_unfinished_or_painted_on(flawed, monkeypatch):
    client, folder = client_of(out := flawed()), OutputFolder(out)
    verdict = approval(client)

    def refusal(status):
        assert (answer := client.post("/api/save", json=[verdict])).status_code == status
        return answer.json["error"]

    with monkeypatch.context() as patch:
        patch.setattr("os.access", lambda path, _: path != out)  # root may write anywhere
        assert "read-only" in refusal(423)
        assert "read-only" in client.get("/api/status").json["paused"]
    folder.write_manifest((manifest := folder.manifest()) | dict(complete=False))
    assert "did not finish" in refusal(423)
    with folder.locked():
        assert "A run is labelling" in refusal(423)
    folder.write_manifest(manifest)
    write(folder.mask_path("b"), png_bytes(FLAWED * 0))
    assert "another program" in refusal(409)
    assert not any("state" in each for each in read_instances(out)["annotations"])


def test_a_save_that_stopped_halfway_is_finished_at_the_next_start(flawed, monkeypatch):
    client = client_of(out := flawed())
    with monkeypatch.context() as patch:

        def full_disk(*_):
            raise OSError(28, "No space left on device", "instances.json")

        patch.setattr("mmseg_a2gnn.output.summary.write_atomic", full_disk)
        assert "No space" in client.post("/api/save", json=[approval(client)]).json["error"]
    assert client_of(out).get("/api/queue?state=approved").json == [[PHOTOS[1], 0]]
    assert read_instances(out)["annotations"][2]["state"] == "approved"


@given(arrays(bool, st.tuples(st.integers(1, 7), st.integers(1, 7))))
def test_an_outline_encloses_exactly_its_pixels(pixels):
    y, x = np.indices(pixels.shape) + 0.5
    inside = np.zeros(pixels.shape, bool)
    for ring in outline(Instance.of(pixels, 3, 5)):
        inside ^= contains_xy(Polygon(np.reshape(ring, (-1, 2))), x + 3, y + 5)
    assert np.array_equal(inside, pixels)

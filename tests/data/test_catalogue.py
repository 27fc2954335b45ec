import hashlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import pytest
import typer
from typer.testing import CliRunner

from bayes_kr.cli.commands.public_data import data
from bayes_kr.data import catalogue
from bayes_kr.data.catalogue import fetch, public_files, status
from bayes_kr.errors import InputError

NAME = "agency/cases.csv"
OTHER_NAME = "agency/deaths.csv"
CONTENT = b"date,count\n2020-02-18,31\n"
# Left unquoted, "#" would end the path and "%25" would reach the server as "%".
KOREAN_PATH = "자료/1. 확진자 #2 (%25).csv"
CATALOGUE = """
[agency]
repository = "owner/project"
commit = "abc123"
licence = "CC0"
credit = "The Agency"
""" + "".join(
    f"""
[agency.files."{file_name}"]
description = "Made-up counts."
path = "{path}"
sha256 = "{hashlib.sha256(CONTENT).hexdigest()}"
size = {len(CONTENT)}
"""
    for file_name, path in [("cases.csv", KOREAN_PATH), ("deaths.csv", "deaths.csv")]
)


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    """Start every test with an empty cache, offline: the host is a closed port on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    monkeypatch.setattr(catalogue, "_HOST", f"http://127.0.0.1:{port}")
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("BAYES_KR_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("BAYES_KR_DATA", raising=False)
    return tmp_path / "cache" / "data"


@pytest.fixture
def small_catalogue(monkeypatch, tmp_path):
    (tmp_path / "catalogue.toml").write_text(CATALOGUE, encoding="utf-8")
    monkeypatch.setattr(catalogue, "bundled", lambda folder: tmp_path)


@pytest.fixture
def server(monkeypatch, cache, small_catalogue):
    """A host on loopback. Tests change its reply, and read the paths it was asked for."""
    state = SimpleNamespace(code=200, body=CONTENT, length=len(CONTENT), delay=0, requested=[])
    state.first_codes = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requested.append(unquote(self.path))
            if state.delay:
                time.sleep(state.delay)
                return
            self.send_response(state.first_codes.pop() if state.first_codes else state.code)
            self.send_header("Content-Length", str(state.length))
            self.end_headers()
            self.wfile.write(state.body)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as host:
        threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(catalogue, "_HOST", f"http://127.0.0.1:{host.server_port}")
        yield state
        host.shutdown()


@pytest.fixture
def supplied(monkeypatch, tmp_path, cache):
    monkeypatch.setenv("BAYES_KR_DATA", str(tmp_path / "supplied"))
    return tmp_path / "supplied"


def put(folder, content):
    path = folder / NAME
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def run_command(*arguments):
    app = typer.Typer()
    app.command()(data)
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_catalogue_agrees_with_the_record_of_sources(shared):
    sources = json.loads(shared("data/sources.json").read_text(encoding="utf-8"))
    files = public_files()
    assert files.keys() >= sources.keys()
    for name, source in sources.items():
        file = files[name]
        assert (file.sha256, file.size) == (source["sha256"], source["bytes"])
        assert unquote(file.url).endswith("/{github}/{commit}/{path}".format(**source))


def test_real_files_pass_their_checksums(shared, monkeypatch):
    folder = shared("data")
    monkeypatch.setenv("BAYES_KR_DATA", str(folder))
    for name in public_files():
        assert fetch(name) == folder / name


def test_file_with_a_korean_path_is_downloaded_once(server, cache):
    assert status(NAME) == "missing"
    assert fetch(NAME) == cache / NAME
    assert fetch(NAME).read_bytes() == CONTENT
    assert status(NAME) == "cached"
    assert server.requested == [f"/owner/project/abc123/{KOREAN_PATH}"]


def test_damaged_cached_copy_is_downloaded_again(server, cache):
    put(cache, CONTENT.replace(b"31", b"13"))
    assert status(NAME) == "damaged"
    assert fetch(NAME).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        ({"body": CONTENT.upper()}, "wrong checksum"),
        ({"body": CONTENT[:5]}, "connection failed"),
        ({"code": 404}, "refused.*404"),
    ],
    ids=["altered", "cut short", "not found"],
)
def test_failed_download_leaves_nothing_behind(server, cache, reply, reason):
    vars(server).update(reply)
    with pytest.raises(InputError, match=reason):
        fetch(NAME)
    assert [path for path in cache.rglob("*") if path.is_file()] == []


def test_a_passing_failure_is_tried_again(server):
    server.first_codes = [503, 503]
    assert fetch(NAME).read_bytes() == CONTENT


def test_download_can_be_read_by_whoever_the_umask_allows(server):
    before = os.umask(0o027)
    try:
        assert fetch(NAME).stat().st_mode & 0o777 == 0o640
    finally:
        os.umask(before)


def test_simultaneous_downloads_leave_one_intact_file(server, cache):
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda name: fetch(name).read_bytes(), [NAME] * 4)) == {CONTENT}
    assert list((cache / NAME).parent.iterdir()) == [cache / NAME]


def test_cache_may_be_named_from_the_home_folder(server, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("BAYES_KR_CACHE", "~/carry")
    assert fetch(NAME) == tmp_path / "carry" / "data" / NAME


def test_silent_server_times_out(server, monkeypatch):
    monkeypatch.setattr(catalogue, "_TIMEOUT_SECONDS", 0.05)
    server.delay = 1
    with pytest.raises(InputError, match="Timeout"):
        fetch(NAME)


@pytest.mark.parametrize("damaged_copy", [False, True])
def test_offline_error_says_how_to_supply_the_file(small_catalogue, cache, damaged_copy):
    if damaged_copy:
        put(cache, b"")
    with pytest.raises(InputError) as raised:
        fetch(NAME)
    for expected in (f"FOLDER/{NAME}", public_files()[NAME].url, "BAYES_KR_DATA=FOLDER"):
        assert expected in str(raised.value)


def test_unusable_cache_is_named(server, cache):
    cache.parent.write_text("a file where the folder should be")
    with pytest.raises(InputError, match=r"cannot be written.*BAYES_KR_CACHE"):
        fetch(NAME)


def test_supplied_copy_comes_before_the_cache(small_catalogue, supplied, cache):
    put(cache, CONTENT)
    path = put(supplied, CONTENT)
    assert fetch(NAME) == path
    assert status(NAME) == "supplied"


def test_wrong_supplied_copy_is_refused_and_left_alone(small_catalogue, supplied, cache):
    put(cache, CONTENT)
    path = put(supplied, b"edited")
    with pytest.raises(InputError, match="checksum") as raised:
        fetch(NAME)
    assert str(path) in str(raised.value)
    assert path.read_bytes() == b"edited"
    assert status(NAME) == "damaged"


def test_supplied_folder_allows_the_cache_but_no_download(server, supplied, cache):
    with pytest.raises(InputError, match="unset BAYES_KR_DATA") as raised:
        fetch(NAME)
    assert str(supplied / NAME) in str(raised.value)
    cached = put(cache, CONTENT)
    assert fetch(NAME) == cached
    assert server.requested == []


def test_unknown_name_gets_a_suggestion(small_catalogue):
    with pytest.raises(InputError, match=f"Did you mean {NAME}"):
        fetch("cases.csv")


def test_command_lists_status_and_licence_without_downloading(server, cache):
    put(cache, CONTENT)
    listing = " ".join(run_command().split())
    for expected in (f"cached {NAME}", f"missing {OTHER_NAME}", "The Agency Licence: CC0"):
        assert expected in listing
    assert server.requested == []


def test_command_fetches_named_files_or_all(server, cache):
    assert run_command(NAME).splitlines() == [str(cache / NAME)]
    assert status(OTHER_NAME) == "missing"
    assert run_command("--all").splitlines() == [str(cache / NAME), str(cache / OTHER_NAME)]
    with pytest.raises(InputError, match="not both"):
        run_command("--all", NAME)


def test_command_loads_nothing_heavy_until_it_runs():
    script = "import sys, bayes_kr.cli.commands.public_data; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "pooch", "requests"} & set(loaded)

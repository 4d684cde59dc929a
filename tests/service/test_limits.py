"""What is too large, too deep or too often."""

import gzip
import json
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from hourahead.app.api import examples
from hourahead.app.errors import TooManyError
from hourahead.app.limits import Throttle
from tests.service.deployment import deployment
from tests.service.rig import Rig, flat_forecast, on_both, pointers

GZIP = {"Content-Encoding": "gzip"}


def gzip_bomb(megabytes):
    packer = zlib.compressobj(wbits=31)
    head = packer.compress(b"[") + packer.flush(zlib.Z_FULL_FLUSH)
    return head + (packer.compress(b" " * 1_000_000) + packer.flush(zlib.Z_FULL_FLUSH)) * megabytes


@pytest.mark.skipif(sys.platform != "linux", reason="it caps another process's memory")
@pytest.mark.slow
def test_bodies_past_the_limits_are_refused_by_a_server_with_little_memory(tmp_path):
    with deployment(tmp_path, "embedded") as servers:
        api = servers.serve()
        api.put(examples.MARKET)
        server = servers.processes[0]
        server.rlimit(psutil.RLIMIT_DATA, (server.memory_info().data + 800_000_000,) * 2)
        for status, cause, content, headers in [
            (413, "bytes", b" " * 16_000_001, {}),
            (413, "bytes", (b" " * 1_000_000 for _ in range(1000)), {}),
            (413, "bytes", gzip_bomb(4000), GZIP),
            (413, "objects", b'{"offers": [' + b"{}," * 900_000 + b"{}]}", {}),
            (413, "values", b'{"offers": [' + b"0," * 7_000_000 + b"0]}", {}),
            (422, "must be an object", b'{"offers": [' + b"0," * 990_000 + b"0]}", {}),
            (422, "32 levels", b'{"offers": [{"start": ' + b"[" * 900 + b"]" * 900 + b"}]}", {}),
            (422, "too deeply", b"[" * 100_000, {}),
        ]:
            assert cause in api.post("offers", status=status, content=content, headers=headers)["detail"]
        api.post("offers", examples.OFFERS)
        servers.stop()


def test_a_body_may_come_compressed(rig):
    rig.operator.put(examples.MARKET)
    packed = gzip.compress(json.dumps(examples.OFFERS).encode())
    rig.operator.post("offers", content=iter([packed[:20], packed[20:]]), headers=GZIP)
    for broken in (packed[:-4], packed + packed, b"plain"):
        rig.operator.post("offers", status=400, content=broken, headers=GZIP)
    rig.operator.post("offers", status=415, content=packed, headers={"Content-Encoding": "br"})
    assert rig.operator.rows("offers") == examples.OFFERS["offers"]


def test_too_many_states_are_refused_when_they_are_posted(database, solver):
    with closing(Rig(database, solver, max_states=6)) as rig:
        rig.open_market(hours=24)
        assert pointers(rig.operator.post("forecasts", examples.FORECAST, 422)) == ["/periods"]
        assert "8 states" in rig.operator.post("/v1/studies", examples.CASE, 422)["detail"]
        rig.operator.post("/v1/studies", examples.CASE | {"forecast": flat_forecast(3)}, 202)
        assert pointers(rig.operator.get("prices", 422, limit=10_001)) == ["/query/limit"]


@on_both
def test_a_key_has_only_so_many_studies_at_once(database, solver):
    with closing(Rig(database, solver, max_live_studies=2)) as rig, ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda _: rig.operator.send("POST", "/v1/studies", examples.CASE), range(6)))
        assert sorted(answer.status_code for answer in answers) == [202] * 2 + [429] * 4
        rig.api("participant", "southco").post("/v1/studies", examples.CASE, 202)
        rig.operator.post(f"/v1/jobs/{rig.messages[0]}/cancel", status=200)
        rig.operator.post("/v1/studies", examples.CASE, 202)


def test_a_key_that_asks_too_often_waits_and_others_do_not(database, solver):
    with closing(Rig(database, solver, requests_per_s=0.1)) as rig:
        answers = [rig.operator.send("GET", "/v1/markets") for _ in range(3)]
        refused = [answer for answer in answers if answer.status_code == 429]
        assert answers[0].status_code == 200 and 1 <= int(refused[0].headers["retry-after"]) <= 10
        rig.api("reader").get("/v1/markets")


def test_the_allowance_comes_back_with_time():
    now = 0.0
    throttle = Throttle(2, lambda: now)
    for seconds, allowed in ((0, 20), (1.5, 3), (3600, 20)):
        now += seconds
        for _ in range(allowed):
            throttle.admit("k")
        with pytest.raises(TooManyError):
            throttle.admit("k")

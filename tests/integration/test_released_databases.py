"""Every database in `released/` was written by that version, and must read back as it did then.

At a release that changes what is stored, add one (never remake an old one), and list its kinds in `OFFERED`:

    python -m tests.integration.test_released_databases
"""

import hashlib
import json
import lzma
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import pytest

from schemas.settings import Limits
from services.binding.examples import load_examples
from services.inference.kinds import KINDS
from services.jobs.resources import OwnedResources
from storage.database import Database
from tests.integration.specs import COUNTS, ENDLESS, QUICK, until_it_has_draws
from tests.servers import Server

RELEASED = Path(__file__).with_name("released")
FIRST_KINDS = {"sample", "compare", "evidence", "optimize", "simulate", "diagnose", "matrix"}
OFFERED = {"0.1.0": FIRST_KINDS, "0.2.0": FIRST_KINDS | {"calibrate", "predict", "loo_compare"}}
SHORT = {"iterations": 40, "burn_in": 10, "chains": 2}


def digest(content):
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def observe(server, job_id):
    job = server.client.get(f"/v1/jobs/{job_id}").raise_for_status().json()
    links = job["links"]
    return {
        "kind": job["kind"],
        "status": job["status"],
        "result": digest(job["result"]),
        "draws": links["draws"] and digest(server.client.get(links["draws"]).json()["draws"]),
        "arrays": digest({name: server.client.get(at).content.hex() for name, at in links["arrays"].items()}),
    }


@pytest.mark.parametrize("archive", sorted(RELEASED.glob("*.db.xz")), ids=lambda path: path.name)
def test_every_kind_of_job_reads_back_and_the_unfinished_go_on(archive, tmp_path):
    expected = json.loads(archive.with_name(archive.name.replace(".db.xz", ".json")).read_text())
    server = Server(tmp_path)
    server.database.write_bytes(lzma.decompress(archive.read_bytes()))
    with server:
        assert {job_id: observe(server, job_id) for job_id in expected["jobs"]} == expected["jobs"]
        listed = {job["id"]: job for job in server.client.get("/v1/jobs").json()["jobs"]}
        for job_id in expected["jobs"]:
            job = server.get(listed[job_id])
            KINDS[job["kind"]].spec.model_validate(job["spec"])
            assert listed[job_id]["converged"] is (job["result"] or {}).get("converged")
            assert (job["version"] is None) == archive.name.startswith("0.1.0")
            assert 'id="job"' in server.client.get(f"/jobs/{job_id}").raise_for_status().text
            if job["result"]:
                KINDS[job["kind"]].result.model_validate(job["result"])
        assert server.client.get(f"/v1/datasets/{expected['dataset']}/values").json() == {"counts": COUNTS}
        assert server.wait(listed[expected["queued"]])["status"] == "succeeded"
        program = server.get(listed[list(expected["jobs"])[1]])
        with closing(Database(server.settings["database_url"])) as database:
            assert OwnedResources(database, Limits(), "").fit(program["id"]).recipe() is None
        again = server.run(program["spec"])
        assert all(server.run(spec)["result"] for spec in specs_that_read(program["id"], again["id"]))
        export = server.client.get(program["links"]["draws"], params={"format": "netcdf", "predictive": True})
        assert b"log_likelihood" in export.content and b"posterior_predictive" in export.content
        first = listed[next(iter(expected["jobs"]))]
        longer = server.client.post(
            f"{first['links']['self']}/extend?wait=300", json={"iterations": 5}
        ).json()
        assert longer["version"] == version("chainyard")
        assert server.draws(longer)["theta"].shape == (SHORT["chains"], SHORT["iterations"] + 5)


def test_each_release_holds_each_kind_that_it_offered():
    held = {
        path.stem: {job["kind"] for job in json.loads(path.read_text())["jobs"].values()}
        for path in RELEASED.glob("*.json")
    }
    assert held == OFFERED
    assert all(kinds <= KINDS.keys() for kinds in OFFERED.values())


def test_the_next_release_would_hold_every_kind():
    specs = [*specs_of_every_kind(""), *specs_that_read("", "")]
    assert {spec.get("kind", "sample") for spec in specs} == KINDS.keys()


def specs_that_read(*fits):
    return [{"kind": "predict", "job": fits[0]}, {"kind": "loo_compare", "jobs": list(fits)}]


def specs_of_every_kind(dataset):
    examples = load_examples()
    return [
        QUICK | SHORT | {"dataset": dataset, "data": {"counts": "counts"}},
        examples["bugs"] | SHORT | {"criteria": True},
        examples["compare"] | SHORT | {"proposals": ["auto", "slice"], "inits": None},
        examples["evidence"] | {"iterations": 200, "temperatures": 5},
        examples["optimize"],
        examples["simulate"] | {"size": 10},
        examples["calibrate"] | SHORT | {"replications": 5},
        {"kind": "diagnose", "draws": {"x": [COUNTS[:25], COUNTS[25:]]}},
        {"kind": "matrix", "operation": "lu", "a": [[2, 1], [4, 5]]},
    ]


def add_release(folder):
    with Server(folder) as server:
        content = "counts\n" + "\n".join(map(str, COUNTS))
        dataset = server.client.post("/v1/datasets", content=content).json()["id"]
        jobs = [server.run(spec) for spec in specs_of_every_kind(dataset)]
        jobs.append(server.run(jobs[1]["spec"] | {"seed": 2}))
        jobs += [server.run(spec) for spec in specs_that_read(jobs[1]["id"], jobs[-1]["id"])]
        jobs.append(server.submit(ENDLESS | {"chains": 1, "thin": 100_000}))
        until_it_has_draws(server, jobs[-1])
        server.client.post(f"{jobs[-1]['links']['self']}/cancel")
        observed = {job["id"]: observe(server, job["id"]) for job in jobs}
    with Server(folder, workers=0) as server:
        queued = server.submit(QUICK | SHORT)["id"]
    server.query("VACUUM INTO ?", str(folder / "compact.db"))
    name = version("chainyard")
    (RELEASED / f"{name}.db.xz").write_bytes(lzma.compress((folder / "compact.db").read_bytes()))
    expected = {"dataset": dataset, "queued": queued, "jobs": observed}
    (RELEASED / f"{name}.json").write_text(json.dumps(expected, indent=2) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        add_release(Path(name))

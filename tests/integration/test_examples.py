import pytest

from services.binding.examples import load_examples

EXAMPLES = load_examples()


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_runs(service, name):
    job = service.run(EXAMPLES[name])
    assert job["result"].get("converged", True) and job["result"].get("calibrated", True)
    assert job["result"].get("warnings", []) == []


def test_every_model_is_described_with_an_example_of_itself(client):
    models = client.get("/v1/models").json()["models"]
    assert len(models) == 7
    for model in models:
        named = model["example"]["model"]
        assert model["name"] == (named if isinstance(named, str) else named["name"])
        assert all(model[part] for part in ("description", "data", "priors", "parameters", "proposals"))


def test_a_comparison_is_proposal_major_and_each_run_can_be_repeated(service):
    runs = service.run(EXAMPLES["compare"] | {"iterations": 500})["result"]["runs"]
    order = [(run["proposal"].get("space"), run["init"]["delta"]) for run in runs]
    assert order == [(space, start) for space in (None, "natural", "unconstrained") for start in (0.2, 0.8)]
    assert service.run(runs[3]["spec"])["result"]["parameters"] == runs[3]["parameters"]
    speed = runs[3]["parameters"]["delta"]["ess_bulk"] / runs[3]["timing"]["sampling_seconds"]
    assert runs[3]["ess_per_second"] == pytest.approx(speed)


def test_a_tuning_table_shows_acceptance_falling_with_the_step(service):
    rates = [run["acceptance_rate"] for run in service.run(EXAMPLES["tuning"])["result"]["runs"]]
    assert rates == sorted(rates, reverse=True)
    assert rates[0] > 0.8 > 0.1 > rates[-1]


@pytest.mark.parametrize("name", ["regression", "evidence"])
def test_the_filled_in_spec_gives_the_same_result(service, name):
    first = service.run(
        {key: value for key, value in EXAMPLES[name].items() if key != "seed"} | {"iterations": 300}
    )
    second = service.run(first["spec"])
    assert second["spec"] == first["spec"]
    assert second["result"] | {"timing": None} == first["result"] | {"timing": None}


@pytest.mark.parametrize(
    ("name", "data", "parameters"),
    [
        ("coal", {"times": ["2020-01-01", "2020-02-01", "2020-03-01"]}, {}),
        ("nested", {"group": ["a", 2, "a"]}, {"mu": 1}),
        ("regression", {"x": [[1, 2], [3, 5], [4, 4]]}, {"alpha": 0, "beta": 1, "sigma2": 2}),
    ],
)
def test_simulated_data_and_its_dataset_give_the_same_draws(service, name, data, parameters):
    model = {"model": EXAMPLES[name]["model"], "seed": 1}
    made = service.run(model | {"kind": "simulate", "data": data, "parameters": parameters})["result"]
    inline, stored = (
        service.run(model | {"iterations": 50, field: made[field]}) for field in ("data", "dataset")
    )
    assert inline["result"]["parameters"] == stored["result"]["parameters"]

"""The web pages, driven in Chromium."""

import json
import re

import pytest
from playwright.sync_api import expect

from app.pages.examples import OTHERS, page_examples
from services.binding.examples import load_examples
from services.inference.kinds import KINDS

EXAMPLES = load_examples()
SHORT = {"iterations": 300, "burn_in": 50}
# A touch screen has the plain box for a program, which also spares a test the editor's loading.
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
MARKUP = "<img src=x onerror=alert(1)>"
PROGRAM = "model {\n  for (i in 1:N) {\n    y[i] ~ dnorm(mu, 1)\n  }\n  mu ~ dnrom(0, 0.01)\n}"


def button(scope, name):
    """On a page, or in a part of one. It does nothing until the page's scripts have run."""
    getattr(scope, "page", scope).wait_for_load_state()
    return scope.get_by_role("button", name=name, exact=True)


def run(page):
    button(page, "Run").click()


def verdict(page):
    return page.locator("#verdict h2")


def shown_job(page, service):
    """The job whose page this is, once it is done."""
    expect(verdict(page)).to_be_visible()
    return service.client.get(f"/v1/jobs/{page.url.rpartition('/')[2]}").json()


def spec_box(page):
    if not page.locator("#spec").is_visible():
        page.get_by_text("JSON spec").click()
    expect(page.locator("#spec")).not_to_have_value("")
    return page.locator("#spec")


def drop(page, name, text):
    files = page.evaluate_handle(
        "([name, text]) => { const t = new DataTransfer(); t.items.add(new File([text], name)); return t }",
        [name, text],
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": files})


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


def test_a_pasted_program_is_marked_at_its_faults_and_then_runs_on_pasted_data(open_page, service):
    page = open_page(service.url, permissions=["clipboard-read", "clipboard-write"])
    page.get_by_label("Which model").select_option("BUGS program")

    def paste(code):
        page.locator("#editor .view-lines").click()
        page.evaluate("(text) => navigator.clipboard.writeText(text)", code)
        page.keyboard.press("Control+A")
        page.keyboard.press("Control+V")

    def marked_lines():
        expect(page.locator("#editor .squiggly-error")).to_be_visible()
        return page.evaluate("monaco.editor.getModelMarkers({}).map((each) => each.startLineNumber)")

    paste(PROGRAM.replace("(mu, 1)", "(mu, 1))"))
    expect(page.locator("#program-fault")).to_contain_text("line 3")
    assert marked_lines() == [3]
    paste(PROGRAM)
    expect(page.get_by_label("Values of N")).to_be_visible()
    page.keyboard.press("Tab")
    assert not page.evaluate("Boolean(document.activeElement.closest('#editor'))")
    button(page, "Paste data…").click()
    page.locator("#pasted").fill("list(N = 3, y = c(9, 10, 11))")
    button(page, "Read it").click()
    expect(page.get_by_label("Source of y")).to_have_value("own")
    run(page)
    expect(page.locator("#program-fault")).to_contain_text("dnrom")
    assert marked_lines() == [5]
    paste(PROGRAM.replace("dnrom", "dnorm"))
    run(page)
    mu = shown_job(page, service)["result"]["parameters"]["mu"]
    assert mu["mean"] == pytest.approx(30 / 3.01, abs=5 * mu["mcse"])
    assert "Permission is hereby granted" in service.client.get("/home/editor/LICENSE").text


def test_on_a_phone_a_stan_program_is_recognised_and_its_fault_is_found(open_page, service):
    page = open_page(f"{service.url}/?example=bugs", **PHONE)
    page.get_by_label("Program", exact=True).fill(
        "parameters { real mu; }\nmodel {\n  mu ~ normal(nu, 1);\n}"
    )
    button(page, "Read it as Stan").click()
    button(page, "Go to line 3").click()
    selected = page.locator("#program").evaluate(
        "(box) => box.value.slice(box.selectionStart, box.selectionEnd)"
    )
    assert selected == "  mu ~ normal(nu, 1);" and fits_the_screen(page)


def test_a_dropped_file_is_shown_as_read_and_its_columns_are_chosen(open_page, service):
    page = open_page(f"{service.url}/?example=regression", **PHONE)
    rows = "".join(f"{3 * i + i % 2},5;{i};{i * i % 5}\n" for i in range(12))
    drop(page, f"{MARKUP}.csv", f"mass;wing;{MARKUP}\n{rows}")
    preview = page.get_by_role("region", name="First values")
    expect(preview.get_by_role("cell").first).to_have_text("0.5")
    expect(page.locator(".file")).to_contain_text("Decimal mark: comma")
    page.get_by_text("Reading options").click()
    page.get_by_label("Header").select_option("no")
    expect(page.locator(".file")).to_contain_text("V1")
    page.get_by_label("Header").select_option("as detected")
    page.get_by_label("Source of y").select_option("The column mass")
    page.get_by_label("Source of x").select_option("several")
    for name in ("wing", MARKUP):
        page.get_by_role("checkbox", name=name).check()
    page.get_by_label("Label").fill(MARKUP)
    page.get_by_label("Iterations", exact=True).fill("1,000")
    assert fits_the_screen(page) and page.locator("main img").count() == 0
    run(page)
    spec = shown_job(page, service)["spec"]
    assert (spec["data"], spec["iterations"]) == ({"y": "mass", "x": ["wing", MARKUP]}, 1000)
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    with page.expect_response(re.compile("covariate=wing")) as figure:
        page.get_by_label("Against").select_option("wing")
    assert "other predictors" in service.client.get(figure.value.url).text and "width=3" in figure.value.url
    assert fits_the_screen(page) and page.locator("main img").count() == 1

    page.get_by_role("link", name="Edit and run again").click()
    expect(page.get_by_role("checkbox", name="wing")).to_be_checked()
    assert json.loads(spec_box(page).input_value()) == {
        name: each for name, each in spec.items() if each is not None
    }
    expect(page.get_by_role("link", name=MARKUP)).to_be_visible()


def test_a_file_is_sent_for_as_long_as_it_is_shown(open_page, service):
    def counts_fitted():
        spec_box(page).fill('{"model": "poisson_changepoint", "data": {"counts": [50, 1]}, "iterations": 99}')
        run(page)
        median = shown_job(page, service)["result"]["parameters"]["theta"]["median"]
        page.go_back()
        return median + 1

    page = open_page(service.url)
    page.get_by_label("Choose data files").set_input_files(
        {"name": "mine.csv", "mimeType": "text/csv", "buffer": b"counts\n90\n90\n90\n2\n"}
    )
    expect(page.locator("#file-notes")).to_contain_text("takes the place")
    assert counts_fitted() == 4
    button(page, "Remove mine.csv").click()
    expect(spec_box(page)).not_to_have_value(re.compile('"dataset"'))
    assert counts_fitted() == 2
    drop(page, "broken.bin", "\0\1\2")
    run(page)
    expect(page.locator("#run-errors")).to_contain_text("broken.bin could not be read")


def test_fields_and_json_agree_and_a_refusal_appears_beside_its_field(open_page, service):
    page = open_page(f"{service.url}/?example=mixture")
    page.get_by_label("Means").fill("1 2")
    page.get_by_label("Sampler", exact=True).select_option("Random walk")
    page.get_by_label("Scale").fill("-1")
    page.get_by_label("Values of y").fill("1.5\n2e0\n\N{MINUS SIGN}3")
    spec = json.loads(spec_box(page).input_value())
    assert (spec["model"]["means"], spec["data"]["y"]) == ([1, 2], [1.5, 2, -3])
    run(page)
    expect(page.get_by_label("Scale")).to_be_focused()
    expect(page.locator("[data-pointer='/proposal/scale']")).to_contain_text("greater than 0")
    spec_box(page).fill(json.dumps(spec | {"chains": 3, "proposal": "slice", MARKUP: 1}))
    expect(page.get_by_label("Chains", exact=True)).to_have_value("3")
    run(page)
    expect(page.locator("#run-errors")).to_contain_text(f"unknown field '{MARKUP}'")
    for text, words in (
        ('{"model": ', "not valid JSON"),
        ('{"kind": "evidence", "candidates": 5}', "candidates"),
    ):
        spec_box(page).fill(text)
        run(page)
        expect(page.locator("#run-errors")).to_contain_text(words)


def test_typed_values_mean_what_they_seem_to(open_page, service):
    cases = {
        "4, 5, NA": [4, 5, None],
        "c(1, 2,\n 3)": [1, 2, 3],
        "1\t2\n3\t4\n": [[1, 2], [3, 4]],
        "7": 7,
        "[7]": [7],
        "north, New York": ["north", "New York"],
        "1,5 2,5": [1, "5 2", 5],
        "1e999 0x10": ["1e999", "0x10"],
    }
    parsed, again = open_page(f"{service.url}/jobs").evaluate(
        """async (texts) => {
          const { parseValues, formatValues } = await import("/home/assets/notation.js");
          const values = texts.map(parseValues);
          const shown = [...values, ["1", "a,b"], [[1], [2]]].map(formatValues);
          return [values, shown.map(parseValues)];
        }""",
        list(cases),
    )
    assert parsed == list(cases.values()) and again == [*parsed, ["1", "a,b"], [[1], [2]]]


def test_every_kind_has_an_example_with_a_title_that_the_form_shows_unchanged(open_page, service):
    examples = page_examples()
    assert {each["spec"].get("kind", "sample") for each in examples.values()} == KINDS.keys()
    assert [name for name, each in examples.items() if each["group"] == OTHERS] == []
    page = open_page(service.url, **PHONE)
    for each in examples.values():
        page.get_by_label("Example").select_option(label=each["title"])
        expect(page.locator("#example-sentence")).to_have_text(each["sentence"])
        assert page.locator("#parts").is_visible() and fits_the_screen(page)
        if "first" not in each:
            model = KINDS[each["spec"].get("kind", "sample")].spec
            shown = model.model_validate_json(spec_box(page).input_value())
            assert shown == model.model_validate(each["spec"] | {"label": each["title"]})


def test_the_examples_that_rest_on_fits_run_them_first(open_page, service):
    page = open_page(f"{service.url}/?example=predict")
    run(page)
    assert list(shown_job(page, service)["result"]["parameters"]) == ["y[1]", "y[2]", "y[3]"]
    page.get_by_role("link", name="The fitted job").click()
    page.get_by_role("link", name="Predict", exact=True).click()
    for name, values in (("dose", "0 9"), ("n", "5 5")):
        page.get_by_label(f"Values of {name}").fill(values)
    run(page)
    assert shown_job(page, service)["result"]["parameters"]["y[2]"]["median"] == 5
    page.goto(f"{service.url}/?example=loo_compare")
    run(page)
    expect(verdict(page)).to_have_text("“With the dose” predicts best")


def test_a_matrix_job_is_made_by_keyboard_alone(open_page, service):
    def tab_to(locator):
        for _ in range(40):
            page.keyboard.press("Tab")
            if locator.evaluate("(each) => each === document.activeElement"):
                return
        pytest.fail("Tab never reached it")

    page = open_page(service.url, color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(20, 24, 29)"
    for label, keys in (("Kind of job", "Matr"), ("What to compute", "Lin"), ("Values of A", "2 0\n0 4")):
        tab_to(page.get_by_label(label))
        page.keyboard.type(keys)
    tab_to(page.get_by_label("Values of B"))
    page.keyboard.type("6 2")
    page.keyboard.press("Control+Enter")
    job = shown_job(page, service)
    assert job["result"]["x"] == [3, 0.5]
    tab_to(button(page, "Delete…"))
    for key in ("Enter", "Shift+Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("heading", level=1)).to_have_text("Jobs")
    assert service.client.get(job["links"]["self"]).status_code == 404
    assert page.goto(f"{service.url}/jobs/{job['id']}").status == 404


def test_a_running_job_shows_its_traces_and_time_left_until_it_is_cancelled(open_page, service):
    job = service.submit(EXAMPLES["coal"] | {"iterations": 10**10, "thin": 10**5})
    try:
        page = open_page(f"{service.url}/jobs/{job['id']}")
        trace = page.get_by_role("img", name="Trace of lambda1").locator("path")
        expect(trace).to_have_count(4)
        expect(trace.first).not_to_have_attribute("d", trace.first.get_attribute("d"))
        expect(page.locator("#time-left")).to_contain_text("left")
        row = open_page(f"{service.url}/jobs").locator(f"#job-{job['id']}")
        expect(row.get_by_role("progressbar")).to_have_attribute("value", re.compile("[1-9]"))
        button(page, "Cancel").click()
        expect(page.locator("#verdict")).to_contain_text("cancelled")
        expect(row).to_contain_text("Cancelled")
    finally:
        service.client.delete(job["links"]["self"])


def test_a_short_run_is_not_converged_until_it_is_extended_and_its_table_sorts(open_page, service):
    job = service.run(EXAMPLES["nested"] | {"iterations": 20, "monitor": None, "label": "Short"})
    page = open_page(f"{service.url}/jobs")
    row = page.locator(f"#job-{job['id']}")
    expect(row).to_contain_text("Not converged")
    row.get_by_role("link", name="Short").click()
    expect(page.locator("#verdict")).to_contain_text("Do not rely on these estimates yet")
    button(page, "Extend…").click()
    page.get_by_label("Further iterations").fill("1000")
    button(page, "Extend").click()
    expect(verdict(page)).to_have_text("Converged")
    means = {name: each["mean"] for name, each in service.get(job)["result"]["parameters"].items()}
    table = page.get_by_role("region", name="Parameters")
    page.get_by_label("Filter Parameters").fill("alpha")
    for is_descending in (False, True):
        button(table, "Mean").click()
        shown = [text.split()[0] for text in table.get_by_role("rowheader").all_inner_texts()]
        assert shown == sorted(
            (name for name in means if "alpha" in name), key=means.get, reverse=is_descending
        )
    page.get_by_text("Forest").click()
    expect(page.get_by_role("img", name="Forest")).to_be_visible()
    page.get_by_label("Width").select_option("85mm")
    for name, start in (("PDF", b"%PDF"), ("CSV", b".chain")):
        with page.expect_download() as download:
            page.get_by_role("link", name=name, exact=True).click()
        assert download.value.path().read_bytes().startswith(start)


def test_two_jobs_are_compared_by_loo_from_the_list_even_if_run_without_it(open_page, service):
    candidates = EXAMPLES["evidence"]["candidates"]
    jobs = [
        service.run(each | SHORT | {"criteria": not place, "seed": 1})
        for place, each in enumerate(candidates)
    ]
    page = open_page(f"{service.url}/jobs")
    expect(button(page, "Compare by LOO")).to_be_disabled()
    for job in jobs:
        page.locator(f"#job-{job['id']}").get_by_role("checkbox").check()
    button(page, "Compare by LOO").click()
    button(page, "Run again and compare").click()
    best, second = shown_job(page, service)["result"]["models"]
    assert (best["job"], second["label"]) == (jobs[0]["id"], "second predictor")
    expect(page.get_by_role("link", name="second predictor")).to_be_visible()


def test_with_keys_and_under_a_prefix_the_page_signs_in_and_out(open_page, start_service):
    service = start_service(api_keys="a-key-for-this-test", root_path="/bayes")
    page = open_page(f"{service.url}/bayes/")
    page.get_by_label("API key").fill("a-key-for-this-test")
    button(page, "Sign in").click()
    page.get_by_label("Example").select_option("matrix")
    run(page)
    expect(page.get_by_role("img", name="Heatmap")).to_be_visible()
    assert page.url.startswith(f"{service.url}/bayes/jobs/")
    button(page, "Sign out").click()
    expect(page.get_by_label("API key")).to_be_visible()

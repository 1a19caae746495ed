"""The web page, driven in Chromium."""

import json
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import PATIENCE_SECONDS

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    """Fails the test if a script fails, or if anything is fetched from another machine."""
    with browser.new_context() as context:
        page, faults, requests = context.new_page(), [], []
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: requests.append(request.url))
        yield page
    assert not faults
    assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in requests)


def edit_spec(page, **changes):
    box = page.get_by_label("Spec")
    box.fill(json.dumps(json.loads(box.input_value()) | changes))


def run(page):
    """Press Run, and return the new job's row."""
    with page.expect_response(lambda response: response.url.endswith("/v1/jobs")) as submitted:
        page.get_by_role("button", name="Run").click()
    return page.locator(f"#job-{submitted.value.json().get('id')}")


def attach(page, content):
    page.get_by_label("Data file").set_input_files(
        {"name": "mine.csv", "mimeType": "text/csv", "buffer": content}
    )


def test_an_example_runs_on_an_attached_file_and_has_a_report(page, service):
    page.goto(service.url)
    attach(page, b"Counts\n" + b"90\n" * 7 + b"2\n" * 5)
    expect(page.get_by_label("Spec")).to_have_value(re.compile('"counts": "Counts"'))
    edit_spec(page, iterations=500, monitor=["theta"])
    row = run(page)
    expect(row).to_contain_text("succeeded")
    row.get_by_role("link", name="Report").click()
    expect(page.locator(".verdict h2")).to_have_text("Converged")
    expect(page.get_by_role("row").filter(has_text="theta").first.get_by_role("cell").first).to_have_text("7")
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 8


def test_a_file_is_sent_for_as_long_as_it_is_shown(page, service):
    def counts_fitted():
        page.get_by_label("Spec").fill('{"model": "poisson_changepoint", "data": {"counts": [50, 1]}}')
        job = service.wait(
            {"links": {"self": f"/v1/jobs/{run(page).get_attribute('id').removeprefix('job-')}"}}
        )
        return job["result"]["parameters"]["theta"]["median"] + 1

    page.goto(service.url)
    attach(page, b"counts\n90\n90\n90\n2\n")
    expect(page.get_by_label("Spec")).to_have_value(re.compile('"dataset"'))
    assert counts_fitted() == 4
    page.get_by_role("button", name="Remove").click()
    expect(page.get_by_label("Spec")).not_to_have_value(re.compile('"dataset"'))
    assert counts_fitted() == 2


def test_errors_appear_as_text_beside_their_field(page, service):
    page.goto(service.url)
    page.get_by_label("Example").select_option("bugs")
    expect(page.get_by_label("Spec")).to_have_value(re.compile('"code"'))
    edit_spec(page, **{"<b>iteration": 5})
    run(page)
    expect(page.locator("#spec + ul")).to_contain_text("/<b>iteration")
    expect(page.get_by_label("Spec")).to_have_attribute("aria-invalid", "true")
    attach(page, b"\x00\x01\x02\xff")
    expect(page.locator("#file-errors li")).to_have_count(1)


def test_progress_is_live_and_a_job_can_be_cancelled(page, service):
    page.goto(service.url)
    edit_spec(page, iterations=10**10, thin=10**5)
    row = run(page)
    expect(row.get_by_role("progressbar")).to_have_attribute("value", re.compile("[1-9]"))
    row.get_by_role("button", name="Cancel").click()
    expect(row).to_contain_text("cancelled")


def test_with_keys_the_page_signs_in_and_out(page, start_service):
    page.goto(start_service(api_keys="a-key-for-this-test").url)
    page.get_by_label("API key").fill("a-key-for-this-test")
    page.get_by_role("button", name="Sign in").click()
    page.get_by_label("Spec").fill('{"kind": "matrix", "operation": "norm", "a": [[1]]}')
    expect(run(page)).to_contain_text("succeeded")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("API key")).to_be_visible()

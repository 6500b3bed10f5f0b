"""Stored runs with chosen content, and a browser that notices whatever a page does wrong."""

import shutil
from urllib.parse import urlsplit

import pytest

from nipype_tsqa.diagnostics import SUMMARY
from nipype_tsqa.io.bids import parse_entities
from nipype_tsqa.io.records import RECORD_ENDING, RunRecord
from nipype_tsqa.io.results import Result


@pytest.fixture
def out(tmp_path):
    # Links must survive a folder whose name means something in a URL.
    return tmp_path / "qc #1 100%"


@pytest.fixture
def store(out):
    """Call with a run's name, its findings and its metrics to store a record in `out`."""

    def store_run(name, *findings, acquisition=None, grid=None, **metrics):
        folders = [part for part in name.split("_") if part[:4] in ("sub-", "ses-")]
        prefix = out.joinpath(*folders, "func", name)
        record = RunRecord(
            prefix.with_name(name + RECORD_ENDING),
            entities=parse_entities(f"{name}_bold.nii"),
            results={SUMMARY: Result(SUMMARY, prefix, metrics=metrics)} if metrics else {},
            findings=list(findings),
        )
        if acquisition or grid:
            details = {"acquisition": acquisition or {}, "grid": grid}
            record.results["prepare"] = Result("prepare", prefix, details=details)
        record.save()
        return record

    return store_run


@pytest.fixture
def demo_copy(demo_output, out):
    """The demo's derivatives, without the large corrected series, to change at will."""
    return shutil.copytree(demo_output, out, ignore=shutil.ignore_patterns("*_bold.nii.gz"))


# Playwright runs an event loop while it is open, which must not outlive these tests.
@pytest.fixture(scope="module")
def browser(peer, missing):
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        missing("Chromium")
    with peer("playwright.sync_api").sync_playwright() as playwright:
        no_names = "--host-resolver-rules=MAP * ~NOTFOUND"
        chromium = playwright.chromium.launch(executable_path=executable, args=[no_names])
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Call with a file to open it. The test fails if a page logs, throws or asks for anything."""
    context = browser.new_context(offline=True, viewport={"width": 1400, "height": 900})
    page, trouble = context.new_page(), []

    def check(request):
        scheme = urlsplit(request.url).scheme
        is_in_review = request.resource_type == "image" and "group_bold" in page.url
        if scheme != "data" and not (
            scheme == "file" and (request.is_navigation_request() or is_in_review)
        ):
            trouble.append(f"asked for {request.url}")

    context.on("request", check)
    page.on("console", lambda message: trouble.append(f"{message.type}: {message.text}"))
    page.on("pageerror", lambda error: trouble.append(f"threw {error}"))

    def open_file(path):
        page.goto(path.absolute().as_uri())
        return page

    yield open_file
    context.close()
    assert trouble == []

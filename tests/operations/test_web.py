"""Under a sub-path, for load balancers, and on a system with odd media types."""

import re
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect

from allocara.client import Client
from tests.support.browser import Visit
from tests.support.proxies import nginx
from tests.support.scenarios import CONTINUOUS
from tests.support.server import Api, Server, run, until

MANUAL = Path(__file__).parents[2] / "docs/operating.md"
JOB = {"scenario": CONTINUOUS, "designs": {"d": {}}, "n": 500, "replicates": 600, "seed": 1}
LATER = {"Prefer": "respond-async"}


@pytest.mark.parametrize("path", ["/healthz", "/readyz"])
def test_health_checks_may_use_head(sqlite_server, path):
    with Api(sqlite_server.url, None) as api:
        reply = api.head(path)
    assert (reply.status_code, reply.content) == (200, b"")


@pytest.mark.long
def test_media_types_do_not_come_from_the_system(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import mimetypes\n"
        "for suffix in ('.js', '.css', '.svg', '.html'): mimetypes.add_type('text/plain', suffix)"
    )
    expected = {
        "/": "text/html",
        "/console/main.js": "text/javascript",
        "/console/plotly.min.js": "text/javascript",
        "/console/styles.css": "text/css",
        "/console/icon.svg": "image/svg+xml",
        "/static-offline-docs/swagger-ui-bundle.js": "text/javascript",
    }
    with Server(tmp_path, PYTHONPATH=tmp_path) as server, Api(server.url, None) as api:
        served = {path: api.get(path).headers["Content-Type"].split(";")[0] for path in expected}
    assert served == expected


@pytest.fixture(scope="module")
def proxied(tmp_path_factory, compiled):
    """A client with every role, through the manual's own nginx block."""
    block = re.search(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    with (
        Server(
            tmp_path_factory.mktemp("web"), None, "--demo", "--root-path", "/allocara/"
        ) as server,
        nginx(block.replace(":8000", f":{server.port}")) as address,
        Api(f"{address}/allocara", server.everyone().token) as api,
    ):
        yield api


@pytest.mark.long
def test_behind_nginx_the_console_and_the_api_docs_work(proxied, browser):
    visit = Visit(browser, proxied.base_url, proxied.token).open("trials/demo/monitor")
    expect(visit.page.locator(".chart .cartesianlayer .trace").first).to_be_attached()
    visit.assert_clean()

    page = visit.page
    page.goto(f"{visit.url}/docs#/health/readyz")
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response("**/readyz") as tried:
        page.get_by_role("button", name="Execute").click()
    assert (tried.value.url, tried.value.status) == (f"{visit.url}/readyz", 200)
    assert "/allocara/docs" in proxied.get("/nowhere").json()["detail"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("path", "body"), [("/simulate", JOB), ("/trials/demo/rerandomization-test", {})]
)
def test_behind_nginx_a_job_is_found_however_its_location_is_followed(proxied, path, body):
    reply = proxied.post(path, json=body, headers=LATER)
    location = reply.headers["Location"]
    by_the_standard = reply.url.join(location)
    # The client of release 0.1 hands the header to httpx, which appends it to the base URL.
    as_released = proxied.build_request("GET", location).url
    assert by_the_standard.path == f"/allocara/simulations/{reply.json()['id']}"
    until(lambda: proxied.read(by_the_standard)["status"] == "done")
    assert proxied.read(as_released) == proxied.read(by_the_standard)
    assert proxied.delete(as_released).status_code == 200
    assert httpx.get(as_released, trust_env=False).status_code == 401


@pytest.mark.long
def test_behind_nginx_the_client_waits_for_a_long_job(proxied):
    seen = []
    with Client(str(proxied.base_url), proxied.token) as client:
        assert client.simulate(JOB, replicates=100_000, progress=seen.append).designs
    assert seen


@pytest.mark.long
def test_a_root_path_that_is_no_path_is_refused(tmp_path):
    done = run("serve", "--root-path", "https://example.org/allocara", cwd=tmp_path)
    assert done.returncode == 1 and "plain path" in done.stderr


def test_head_works_wherever_get_does_and_a_405_names_every_method(lite):
    trial = lite.new_trial()
    for path in ("/", "/me", "/trials", trial.path, f"{trial.path}/export", "/openapi.json"):
        head, get = lite.head(path), lite.get(path)
        assert (head.status_code, head.content) == (200, b"")
        assert head.headers["content-type"] == get.headers["content-type"]
    for path, allowed in {
        "/trials": "GET, HEAD, POST",
        f"{trial.path}/assign": "POST",
        "/simulations/x": "DELETE, GET, HEAD",
    }.items():
        refusal = lite.put(path)
        assert (refusal.status_code, refusal.headers["allow"]) == (405, allowed)
    assert lite.head(f"{trial.path}/assign").status_code == 405

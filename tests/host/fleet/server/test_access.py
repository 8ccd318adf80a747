"""Tokens, rights, and the guards against other web pages."""

import re

import pytest

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.web.access import VARIABLES, read_tokens

TOKENS = {"read": "r" * 16, "report": "t" * 16, "command": "c" * 16}


def test_every_route_in_the_openapi_document_needs_its_own_right(make_rig):
    rig = make_rig(tokens=TOKENS)
    paths = rig.http.get("/openapi.json").json()["paths"]
    assert rig.http.get("/").status_code == 200
    assert rig.http.get("/ready").status_code == 204
    del paths["/ready"]
    assert len(paths) > 15
    for path, operations in paths.items():
        for method, operation in operations.items():
            reports = path.endswith(("/telemetry", "/state"))
            needed = "read" if method == "get" else "report" if reports else "command"
            assert operation["security"]
            for holder, token in {**TOKENS, "nobody": None, "guesser": "c" * 15}.items():
                headers = {"Authorization": f"Bearer {token}"} if token else {}
                response = rig.http.request(method, re.sub(r"\{\w+\}", "x", path), headers=headers)
                if holder in (needed, "command"):
                    assert response.status_code in (200, 404, 422), (method, path)
                else:
                    assert response.status_code == (403 if holder in TOKENS else 401), (
                        method,
                        path,
                    )


def test_tokens_do_not_change_the_answer_where_there_is_no_route(make_rig):
    rig = make_rig(tokens=TOKENS)
    for token in ("", *TOKENS.values()):
        rig.http.headers["Authorization"] = f"Bearer {token}"
        assert rig.http.get("/favicon.ico").status_code == 404
        rig.post("nothing", status=404)
        rig.post("fleet", status=405)
    del rig.http.headers["Authorization"]
    rig.get("fleet/", 401)  # once it has been redirected


def test_with_a_read_token_alone_nobody_can_command(make_rig):
    rig = make_rig(tokens={"read": TOKENS["read"]})
    for token, status in ((TOKENS["read"], 403), ("", 401)):
        rig.http.headers["Authorization"] = f"Bearer {token}"
        rig.ask("PUT", "control", {"enabled": True}, status)


def test_on_loopback_another_origin_cannot_command(rig):
    def turn_on(content_type="application/json", **headers):
        headers = {key.replace("_", "-"): value for key, value in headers.items()}
        headers["Content-Type"] = content_type
        return rig.http.put("/api/v1/control", content='{"enabled": true}', headers=headers)

    assert turn_on(Origin="http://elsewhere.test").status_code == 403
    assert turn_on(Origin="http://127.0.0.1:9").status_code == 403
    assert turn_on(Origin="null").status_code == 403
    assert turn_on(Sec_Fetch_Site="same-site").status_code == 403
    assert turn_on("text/plain").status_code == 415
    # A site whose name has been pointed at 127.0.0.1 is its own origin.
    rebound = {"Host": "elsewhere.test:8080", "Origin": "http://elsewhere.test:8080"}
    assert turn_on(**rebound, Sec_Fetch_Site="same-origin").status_code == 403
    assert rig.http.get("/api/v1/fleet", headers=rebound).status_code == 403
    assert turn_on(X_Forwarded_For="192.0.2.1").status_code == 403
    assert not rig.get("control")["enabled"]

    own = turn_on(Origin="http://127.0.0.1:8080", Sec_Fetch_Site="same-origin")
    assert own.json() == {"enabled": True}
    assert "access-control-allow-origin" not in own.headers
    assert "frame-ancestors 'none'" in rig.http.get("/").headers["content-security-policy"]
    assert rig.http.get("/page/..%2Fapp.py").status_code == 404


def test_an_address_beyond_loopback_needs_a_good_token(monkeypatch):
    """Only the rule is asked: nothing listens."""
    for name in VARIABLES.values():
        monkeypatch.delenv(name, raising=False)
    for host in ("127.0.0.1", "localhost", "::1"):
        assert not read_tokens(host)
    for host in ("0.0.0.0", "::", "", "192.0.2.1", "localhost.test"):
        with pytest.raises(InputError, match="needs a token"):
            read_tokens(host)
    for weak in ("", "short", "long enough, with spaces"):
        monkeypatch.setenv(VARIABLES["read"], weak)
        with pytest.raises(InputError, match="at least 16"):
            read_tokens("127.0.0.1")
    monkeypatch.setenv(VARIABLES["read"], TOKENS["read"])
    assert read_tokens("0.0.0.0").rights(TOKENS["read"]) == {"read"}
    monkeypatch.setenv(VARIABLES["command"], TOKENS["read"])
    with pytest.raises(InputError, match="are the same"):
        read_tokens("127.0.0.1")

"""The Dockerfile and the deploy files agree with each other, the settings and the probes."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from app import __version__
from app.settings import Limits, Settings
from deploy import image
from tests.support.server import ROOT, environment, free_port

DOCKERFILE = (ROOT / "Dockerfile").read_text()
IMAGE_SETTINGS = dict(re.findall(r"TURBOQUOTE_(\w+)=(\S+)", DOCKERFILE))
PORT, CACHE = int(IMAGE_SETTINGS["PORT"]), IMAGE_SETTINGS["CACHE_DIR"]
USER = int(re.search(r"^USER (\d+):", DOCKERFILE, re.M)[1])
COMPOSE = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())
DEPLOYMENT, SERVICE = yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text())
POD = DEPLOYMENT["spec"]["template"]["spec"]
(CONTAINER,) = POD["containers"]
LONGEST_DRAIN = Settings.model_fields["deadline_seconds"].default + 5


def test_hadolint_finds_nothing():
    hadolint = shutil.which("hadolint", path=Path(sys.executable).parent) or shutil.which("hadolint")
    if not hadolint:
        pytest.skip("hadolint is not installed")
    done = subprocess.run([hadolint, "Dockerfile"], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize("name", ["Dockerfile", "deploy/compose.yaml", "deploy/kubernetes.yaml"])
def test_only_real_settings_are_named(name):
    named = {each.lower() for each in re.findall(r"TURBOQUOTE_(\w+)", (ROOT / name).read_text())}
    assert named and named <= {*Settings.model_fields, *Limits.model_fields, "cache_dir"}


def test_the_image_is_pinned_unprivileged_and_sized_by_its_quota():
    assert USER > 0 and f"install -d -o {USER} -g {USER} {CACHE}" in DOCKERFILE
    assert f"EXPOSE {PORT}\n" in DOCKERFILE and f"VOLUME {CACHE}\n" in DOCKERFILE
    assert "--constraint constraints.txt" in DOCKERFILE and "WORKERS" not in IMAGE_SETTINGS
    kept = [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
    assert {"app", "engines", "constraints.txt", "pyproject.toml", "README.md"} <= set(kept)


def test_the_health_check_tells_a_ready_server_from_none(server):
    _, *arguments = image.HEALTH_CHECK
    ready, absent = (
        subprocess.run([sys.executable, *arguments], env=environment(port=port), capture_output=True).returncode
        for port in (server.port, free_port())
    )
    assert (ready, absent) == (0, 1)


def test_compose_publishes_the_service_alone_and_on_loopback():
    services = COMPOSE["services"]
    published = {name: each["ports"] for name, each in services.items() if "ports" in each}
    assert published == {"turboquote": [f"127.0.0.1:{PORT}:{PORT}"]}
    assert int(services["turboquote"]["stop_grace_period"].removesuffix("s")) > LONGEST_DRAIN
    assert all(each["read_only"] and each["volumes"] == [f"kernels:{CACHE}"] for each in services.values())
    for name in ("scheduler", "worker"):
        assert services[name]["profiles"] == ["dask"]
        assert all(COMPOSE["networks"][network]["internal"] for network in services[name]["networks"])


def test_the_probes_are_routes_that_answer(server):
    probes = {kind: CONTAINER[f"{kind}Probe"]["httpGet"] for kind in ("startup", "readiness", "liveness")}
    assert [probe["path"] for probe in probes.values()] == ["/readyz", "/readyz", "/healthz"]
    (port,) = CONTAINER["ports"]
    assert port["containerPort"] == PORT
    assert all(server.status(probe["path"]) == 200 and probe["port"] == port["name"] for probe in probes.values())
    assert SERVICE["spec"]["ports"][0]["targetPort"] == port["name"]
    assert SERVICE["spec"]["selector"] == DEPLOYMENT["spec"]["template"]["metadata"]["labels"]


def test_the_pod_suits_the_image_and_has_time_to_drain():
    pause = int(CONTAINER["lifecycle"]["preStop"]["exec"]["command"][1])
    assert POD["terminationGracePeriodSeconds"] > pause + LONGEST_DRAIN
    assert POD["enableServiceLinks"] is False
    assert POD["securityContext"]["runAsUser"] == USER
    assert CONTAINER["securityContext"]["readOnlyRootFilesystem"]
    assert [mount["mountPath"] for mount in CONTAINER["volumeMounts"]] == [CACHE]
    assert CONTAINER["image"] == f"turboquote:{__version__}" and "cpu" in CONTAINER["resources"]["limits"]


# Writes down its arguments. It builds nothing, and what it runs ends at once.
FAKE_ENGINE = '#!/bin/sh\necho "${0##*/} $*" >> "$CALLS"\n'


def make_image(directory, engines, *arguments):
    """With no program on the path but these."""
    for engine in engines:
        (directory / engine).write_text(FAKE_ENGINE)
        (directory / engine).chmod(0o755)
    (calls := directory / "calls").touch()
    variables = {"PATH": str(directory), "CALLS": str(calls)}
    done = subprocess.run(
        [sys.executable, ROOT / "deploy/image.py", *arguments], env=variables, capture_output=True, text=True
    )
    return done, [line.split() for line in calls.read_text().splitlines()]


@pytest.mark.parametrize(
    ("engines", "arguments", "chosen"),
    [
        (["docker"], [], "docker"),
        (["docker", "buildah"], [], "buildah"),
        (["docker", "podman"], ["--engine", "docker"], "docker"),
    ],
)
def test_an_image_that_does_not_serve_fails_its_check_and_its_container_is_removed(
    tmp_path, engines, arguments, chosen
):
    done, calls = make_image(tmp_path, engines, *arguments, "--no-cache")
    assert (done.returncode, done.stderr) == (1, "failed: the service is ready\n")
    assert {call[0] for call in calls} == {chosen}
    assert [call[1] for call in calls if call[1] != "from"] == ["build", "run", "rm"]
    assert {CONTAINER["image"], "--no-cache"} <= set(calls[0])


def test_with_no_engine_the_image_script_names_them(tmp_path):
    done, _ = make_image(tmp_path, [])
    assert done.returncode == 2 and "Docker, Podman or Buildah" in done.stderr


def test_the_checks_of_the_image_pass_on_a_sound_service(server, capsys):
    container = image.Container("docker")
    container.port = server.port
    assert container.is_ready()
    image.check_prices(container)
    assert capsys.readouterr().out.count("ok: ") == 3

"""What can be checked of `deploy/` with no container engine, Kubernetes or Slurm.

To check the RayJob against KubeRay's schema too, point KUBERAY_RAYJOB_CRD at `ray.io_rayjobs.yaml`.
"""

import gzip
import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer
import yaml
from packaging.requirements import Requirement

from bpnet.cli.main import app
from bpnet.cluster.ray_start import GUARD
from bpnet.scenario.shipped import shipped_scenarios

ROOT = Path(__file__).parents[2]
TEXT = {path.name: path.read_text() for path in (ROOT / "deploy").iterdir() if path.is_file()}
CLAIM, JOB = yaml.safe_load_all(TEXT["rayjob.yaml"])
CLUSTER = JOB["spec"]["rayClusterSpec"]
COMPOSE = yaml.safe_load(TEXT["compose.yaml"])


def closed(schema):
    """Kubernetes drops unknown keys silently, so the schema allows them. This copy does not."""
    schema = dict(schema)
    if "properties" in schema:
        schema["properties"] = {name: closed(each) for name, each in schema["properties"].items()}
        schema.setdefault("additionalProperties", False)
    if "items" in schema:
        schema["items"] = closed(schema["items"])
    return schema


def test_the_rayjob_fits_kuberays_schema_with_no_unknown_key():
    if not (path := os.environ.get("KUBERAY_RAYJOB_CRD")):
        pytest.skip("set KUBERAY_RAYJOB_CRD to the path of KubeRay's ray.io_rayjobs.yaml")
    with (gzip.open if path.endswith(".gz") else open)(path) as file:
        versions = yaml.safe_load(file)["spec"]["versions"]
    [version] = [each for each in versions if JOB["apiVersion"] == f"ray.io/{each['name']}"]
    validator = jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"]))
    assert [error.message for error in validator.iter_errors(JOB)] == []
    _, misspelt = yaml.safe_load_all(TEXT["rayjob.yaml"].replace("volumeMounts", "volumeMount"))
    assert not validator.is_valid(misspelt)


def test_the_rayjob_has_a_token_no_outside_service_and_lasting_results():
    head = CLUSTER["headGroupSpec"]
    assert CLUSTER["authOptions"]["mode"] == "token"
    assert (head["serviceType"], head["enableIngress"]) == ("ClusterIP", False)
    assert not re.search("hostPort|hostNetwork|nodePort", TEXT["rayjob.yaml"])
    [mount], [volume] = (
        head["template"]["spec"]["containers"][0]["volumeMounts"],
        head["template"]["spec"]["volumes"],
    )
    assert volume == {
        "name": mount["name"],
        "persistentVolumeClaim": {"claimName": CLAIM["metadata"]["name"]},
    }
    assert f"--out {mount['mountPath']}/" in JOB["spec"]["entrypoint"]


def test_compose_wants_a_token_publishes_no_port_and_keeps_results():
    for service in COMPOSE["services"].values():
        assert service["environment"]["RAY_AUTH_TOKEN"].startswith("${RAY_AUTH_TOKEN:?")
        assert not {"ports", "network_mode"} & service.keys()
        assert all(COMPOSE["networks"][name]["internal"] for name in service["networks"])
        assert (ROOT / "deploy" / service["build"]["context"] / service["build"]["dockerfile"]).is_file()
    volume, folder = COMPOSE["services"]["head"]["volumes"][0].split(":")
    assert volume in COMPOSE["volumes"]
    assert f'--out "{folder}/' in COMPOSE["services"]["head"]["command"][-1]


def test_the_image_has_a_ray_that_bpnet_accepts_and_the_rayjob_names():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    [ray] = [each for each in map(Requirement, project["dependencies"]) if each.name == "ray"]
    assert f'"ray[default]=={CLUSTER["rayVersion"]}"' in TEXT["Dockerfile"]
    assert CLUSTER["rayVersion"] in ray.specifier
    kept = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {"pyproject.toml", project["readme"], "bpnet", "scenarios"} <= set(kept)


@pytest.mark.parametrize("file", ["Dockerfile", "slurm.sh"])
def test_a_head_has_authentication_and_does_not_reach_out(file):
    for name in ("RAY_AUTH_MODE", "RAY_USAGE_STATS_ENABLED", "RAY_USAGE_STATS_REPORT_URL"):
        assert f"{name}={GUARD[name]}" in TEXT[file]
    assert re.search(r"echo '\{\}' >.*ray_bootstrap_config\.yaml", TEXT[file])


@pytest.mark.parametrize("file", ["rayjob.yaml", "compose.yaml", "slurm.sh"])
def test_each_runs_a_shipped_scenario_with_flags_that_exist_and_can_resume(file):
    [line] = re.findall(r"bpnet run (.*)", TEXT[file])
    command = typer.main.get_command(app).commands["run"]
    given = command.make_context("run", shlex.split(re.sub(r"(?i)\$+cpus", "4", line))).params
    assert given["resume"] and given["cpus"] and given["wait"]
    assert any(name in TEXT[file] for name in shipped_scenarios())


def test_the_scripts_are_valid_shell():
    for script in (TEXT["slurm.sh"], COMPOSE["services"]["head"]["command"][-1].replace("$$", "$")):
        subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def test_compose_outlives_a_worker():
    assert not re.search("--exit-code-from|--abort-on-container", TEXT["compose.yaml"])
    assert COMPOSE["services"]["worker"]["restart"].startswith("on-failure")


STAND_INS = {
    "getent": 'printf "%s STREAM node\\n" $NAMED',
    "hostname": "echo fe80::1 10.0.0.8 172.17.0.1",
    "python": "echo token",
    "bpnet": 'until [ -e worker-started ]; do sleep 0.05; done; echo "$RAY_ADDRESS" >address',
    "ray": """
        for word; do case $word in --temp-dir=*) temp=${word#*=};; esac; done
        if [ "$temp" ]; then mkdir "$temp"; touch "$temp/ray_current_cluster"; else touch worker-started; fi
        exec sleep 60""",
    # The worker's disk is a folder here. As under Slurm, ending srun kills its task outright.
    "srun": """
        while [[ $1 == --* ]]; do shift; done
        setsid "${@/#\\/tmp\\/bpnet./$PWD/worker-disk/bpnet.}" &
        trap 'kill -KILL -- -$!' TERM
        wait $!""",
}


@pytest.mark.parametrize(("named", "head"), [("127.0.1.1 10.0.0.7", "10.0.0.7"), ("127.0.1.1", "10.0.0.8")])
def test_the_slurm_script_names_a_reachable_head_and_tidies_its_workers(tmp_path, named, head):
    """The script's own logic, with stand-ins for the programs that it calls."""
    for name, text in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    job = {"JOB_ID": "5", "JOB_NUM_NODES": "2", "CPUS_PER_TASK": "1"}
    environment = {f"SLURM_{name}": value for name, value in job.items()}
    environment |= {"SLURMD_NODENAME": "node", "NAMED": named, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    subprocess.run(["bash", ROOT / "deploy/slurm.sh"], cwd=tmp_path, env=environment, check=True, timeout=60)
    assert (tmp_path / "address").read_text() == f"{head}:20005\n"
    assert list((tmp_path / "worker-disk").iterdir()) == []

"""The KubeRay manifest. Set `KUBERAY_RAYJOB_CRD` to KubeRay's `ray.io_rayjobs.yaml` to check it against the schema."""

import os
import shlex
from pathlib import Path

import jsonschema
import pytest
import typer.main
import yaml

from mpcalloc.cli import app

MANIFEST = Path(__file__).parents[1] / "deploy" / "rayjob.yaml"


def strict(schema):
    """Kubernetes drops or rejects a field that the schema lacks, whereas JSON Schema allows it by default."""
    if not isinstance(schema, dict):
        return schema
    closed = {"additionalProperties": False} if "properties" in schema and schema.get("type") == "object" else {}
    return closed | {key: strict(value) for key, value in schema.items()}


@pytest.mark.skipif("KUBERAY_RAYJOB_CRD" not in os.environ, reason="needs KubeRay's schema")
def test_the_manifest_fits_kuberays_schema():
    versions = yaml.safe_load(Path(os.environ["KUBERAY_RAYJOB_CRD"]).read_text())["spec"]["versions"]
    (schema,) = (version["schema"]["openAPIV3Schema"] for version in versions if version["name"] == "v1")
    validator = jsonschema.Draft4Validator(strict(schema))
    validator.validate(yaml.safe_load(MANIFEST.read_text()))
    assert not validator.is_valid(yaml.safe_load(MANIFEST.read_text().replace("envFrom", "envForm")))


def test_the_manifests_command_has_only_flags_that_exist():
    _, name, *arguments = shlex.split(yaml.safe_load(MANIFEST.read_text())["spec"]["entrypoint"])
    parsed = typer.main.get_command(app).commands[name].make_context(name, arguments).params
    assert parsed["out"] == "s3://my-bucket/run" and parsed["resume"]

"""The answers that approximations are measured against. They are slow to get, so they are kept."""

import hashlib
import json
from pathlib import Path

import sojourn

KEPT = Path(__file__).parent.parent / ".cache/references"


def kept(network, label, work):
    key = hashlib.sha256(json.dumps([network.to_dict(), label]).encode()).hexdigest()
    file = KEPT / f"{key}.json"
    if not file.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(work()))
    return json.loads(file.read_text())


def reference(network, precision):
    """Each class's figures: exact where `precision` is None, and else simulated."""
    method = "simulation" if precision else "exact"
    return kept(
        network,
        precision,
        lambda: sojourn.solve(network, method=method, precision=precision).to_dict()["classes"],
    )

"""The answers that approximations are measured against. Simulating them is slow, so they are kept."""

import hashlib
import json
from pathlib import Path

import sojourn

KEPT = Path(__file__).parent.parent / ".cache/references"


def reference(network, precision):
    """Each class's figures: exact where `precision` is None, and else simulated."""
    key = hashlib.sha256(json.dumps([network.to_dict(), precision]).encode()).hexdigest()
    file = KEPT / f"{key}.json"
    if not file.exists():
        result = sojourn.solve(
            network, method="simulation" if precision else "exact", precision=precision
        )
        KEPT.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(result.to_dict()["classes"]))
    return json.loads(file.read_text())

import pytest

import orbitbench as ob


@pytest.fixture
def load(tmp_path):
    def targets(name, content, **keys):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ob.load_instance("refueling/small", {"targets": str(path), **keys}).targets

    return targets

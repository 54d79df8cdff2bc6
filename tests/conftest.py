import os
import sys

from hypothesis import HealthCheck, Phase, settings

# The workers of pytest-xdist already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# test_extras.py runs parts of the suite again with this set.
if os.environ.get("SFTWICK_TEST_WITHOUT_EXTRAS"):
    assert "sympy" not in sys.modules
    sys.modules.update(dict.fromkeys(["pynauty", "flint"]))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

import os

import pytest
from hypothesis import settings
from petsc4py import PETSc

from . import single_precision
from .helpers import SINGLE, clean_up

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure(config):
    if SINGLE:
        config.pluginmanager.register(single_precision)
    # Open MPI marks its process's environment, and mpiexec refuses to run under those marks.
    if PETSc.COMM_WORLD.size == 1:
        names = os.popen("env").read().splitlines()
        for name in {line.split("=")[0] for line in names} - set(os.environ):
            if name.startswith(("OMPI_", "PMIX_", "ORTE_", "PRTE_", "OPAL_")):
                os.unsetenv(name)


@pytest.fixture(autouse=True)
def _cleaned_up():
    yield
    clean_up()

from lbframework_lattice import LatticeEngine

from lbframework.testing import EngineChecks


class TestLattice(EngineChecks):
    engine = LatticeEngine(tolerance=1e-5)

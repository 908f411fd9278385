import re

import numpy as np
import pytest

from psmsift.core.chemistry.digestion import digest
from psmsift.schemas.enzymes import ENZYMES


@pytest.mark.parametrize("enzyme", [enzyme for enzyme in ENZYMES.values() if enzyme.is_specific], ids=lambda e: e.name)
def test_the_peptides_are_the_pieces_between_the_sites(enzyme):
    rng = np.random.default_rng(0)
    for length in rng.integers(1, 30, 200):
        protein = "".join(rng.choice(list("KRPDEFLMA"), length))
        assert digest(protein, enzyme) == [piece for piece in re.split(enzyme.site_regex, protein) if piece]

"""Numbers as files and other libraries hand them over."""

from types import SimpleNamespace

import numpy as np
import pytest

from bmclib.checks import number


@pytest.mark.parametrize("dtype", ["<f4", ">f4"])
def test_single_precision_is_read_as_typed_in_either_byte_order(dtype):
    assert number("dt", np.array(0.01, dtype)) == 0.01


def test_a_unit_is_refused_also_beside_a_label_named_units():
    with pytest.raises(TypeError, match="has units"):
        number("dt", SimpleNamespace(units="s", unit=object()))

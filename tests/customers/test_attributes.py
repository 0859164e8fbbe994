"""Attributes as the features of a saved classifier."""

import numpy as np
import pandas as pd

from gpujobs.customers.attributes import BLANK, encode, encoding_of


def test_a_text_attribute_is_recognised_in_a_table_that_has_only_its_numbers():
    encoding = encoding_of(pd.DataFrame({"rooms": [BLANK, "1", "2", "4+"]}, dtype=object))
    features = encode(pd.DataFrame({"rooms": [np.nan, 1, 2]}), encoding)
    assert features.tolist() == np.eye(3, 4).tolist()

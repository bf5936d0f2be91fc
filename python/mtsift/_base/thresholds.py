"""The empirical thresholds of the verdicts. cpp/src/verdicts/thresholds.hpp explains each."""

from .. import _core

_values = _core.thresholds

ERRORS = _values["errors"]
LARGEST_BIAS = _values["largest_bias"]
LARGEST_ERROR = _values["largest_error"]
TELLING_ERROR = _values["telling_error"]
BEYOND_CHANCE = _values["beyond_chance"]
LEAST_GROUPS = int(_values["least_groups"])
SHOWING_BANDS = int(_values["showing_bands"])
MOST = _values["most"]
BAND_REACH = _values["band_reach"]
BIAS_BANDS_PER_DECADE = int(_values["bias_bands_per_decade"])
COHERENT = _values["coherent"]
TELLING_SHARE = _values["telling_share"]
CLEAR_RATIO = _values["clear_ratio"]
EQUAL_GAIN = _values["equal_gain"]
LEAST_COUNT = _values["least_count"]
MOST_COUNTED = _values["most_counted"]
RESISTIVITY_RANGE = _values["least_resistivity"], _values["most_resistivity"]

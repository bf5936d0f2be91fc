"""The empirical thresholds that the verdicts and checks share. docs/verdicts.md has each test."""

# A deviation counts past this many standard errors.
ERRORS = 3
# A bias matters past this share of |Z|, which is the usual error floor of an inversion.
LARGEST_BIAS = 0.05
# The standard error, as a share of a row of Z or plain for a tipper. It is 30 % in resistivity.
LARGEST_ERROR = 0.15
# An estimate with a larger one tells nothing. It is the usual F > 10 for weak instruments.
TELLING_ERROR = 2 * LARGEST_ERROR

# It takes this many bands to show anything of a curve, and this share of them to agree on it.
SHOWING_BANDS = 4
MOST = 0.75
# A band speaks for those within this factor of its period: the next, by default.
BAND_REACH = 1.35
# Noise that shows at some periods biases Z up to this factor further.
NOISE_REACH = 10

# Channels are coherent past this squared coherence.
COHERENT = 0.5
# A part of a channel's power matters past this share, be it noise or signal.
TELLING_SHARE = 0.2
# One amplitude is clearly larger than another past this factor.
CLEAR_RATIO = 1.5

// The empirical thresholds that the verdicts and checks share. docs/verdicts.md has each test.
#pragma once

namespace mtsift::limit {

// A deviation counts past this many standard errors.
inline constexpr double kErrors = 3;
// A bias matters past this share of |Z|, which is the usual error floor of an inversion.
inline constexpr double kLargestBias = 0.05;
// The standard error, as a share of a row of Z or plain for a tipper. It is 30 % in resistivity.
inline constexpr double kLargestError = 0.15;
// An estimate with a larger one tells nothing. It is the usual F > 10 for weak instruments.
inline constexpr double kTellingError = 2 * kLargestError;
// A squared difference over its variance is 1 by chance. Chance takes the mean of three bands past
// this somewhere in one or two of a hundred simulated stations.
inline constexpr double kBeyondChance = 4;
// Halves of fewer groups of windows do not give their own errors.
inline constexpr int kLeastGroups = 24;

// It takes this many bands to show anything of a curve, and this share of them to agree on it.
inline constexpr int kShowingBands = 4;
inline constexpr double kMost = 0.75;
// A band speaks for those within this factor of its period: the next, by default.
inline constexpr double kBandReach = 1.35;
// Noise that shows at some periods biases Z up to this factor further.
inline constexpr double kNoiseReach = 10;

// Channels are coherent past this squared coherence.
inline constexpr double kCoherent = 0.5;
// A part of a channel's power matters past this share, be it noise or signal.
inline constexpr double kTellingShare = 0.2;
// One amplitude is clearly larger than another past this factor, and equal to it within the next.
inline constexpr double kClearRatio = 1.5;
inline constexpr double kEqualGain = 1.25;
// A coherence is known from this many independent coefficients. A robust crosspower takes only a
// spread of a band's windows, and so no more than the next.
inline constexpr double kLeastCount = 30;
inline constexpr double kMostCounted = 1500;

// In ohm m: from far below sea water's to far above that of dry crystalline rock.
inline constexpr double kLeastResistivity = 1e-3;
inline constexpr double kMostResistivity = 3e6;

}  // namespace mtsift::limit

// The inner loops, which are compiled once for each instruction set.
//
// The files of this folder include neither Eigen nor the standard library's templates: the linker
// keeps one copy of an inline function, and it could be the copy built for AVX-512.
#pragma once

#include <cstddef>
#include <cstdint>

namespace mtsift::simd {

constexpr int kTile = 16;        // windows
constexpr int kRow = 2 * kTile;  // floats
constexpr int kPhases = 8;       // outputs of a Polyphase filter at each advance
constexpr int kUpTaps = 24;      // of a filter that raises the rate

struct FftPlan {
  int length;
  const float* taper;
  const float* twiddles;  // exp(-2 pi i k / length) as (re, im), for k < length
  const int* positions;   // where each bin of the half-length transform ends up
};

struct FftTile {
  const double* samples;
  bool differenced;  // else neighbours are added
  int windows, hop, first_bin, bins;
  const float* gains;  // (re, im) by bin
  float* out;
  std::size_t bin_stride;
  std::uint8_t* states;  // as WindowState
  float* scratch;        // 34 * length + 16 floats
};

// Tiles of `rows` rows each.
struct Tiles {
  const float* data;
  int rows;
  std::size_t count;
};

// Adds (re + i im) times the row `source` to a row that is being mixed.
struct Term {
  int source;
  float re, im;
};

// Rows as sums of terms. Those of row i are terms[firsts[i]] up to terms[firsts[i + 1]].
struct Mixing {
  const Term* terms;
  const int* firsts;
  int rows;
};

// The sums, over some bins, of weight * row * conj(each of the last two rows).
struct ProductsPass {
  int bins;
  std::size_t bin_stride;  // from one bin's tiles to the next's
  const Mixing* mixings;   // by bin
  const double* weights;   // by bin
  float* mixed;            // scratch, for four tiles
  float* out;              // by tile, row and then which of the two
};

// Weights as functions of u, a power in units of its ordinary value.
enum class Shape { flat, huber, bisquare, leverage };
constexpr float kHuberLimit = 2.25F;     // 1.5 standard deviations
constexpr float kBisquareLimit = 18.0F;  // 97 % efficient on Gaussian noise
constexpr float kLeverageLimit = 10.0F;  // where the weight has fallen to a half

struct RegressionPass {
  int inputs;                                // 2 or 4
  int output_row, input_row, reference_row;  // the first of each
  float coefficients[8];                     // (re, im) by input
  float inverse_variance;
  Shape shape;
  const float* prior;  // by window
  float* powers;       // if not null, gets each squared residual
  float* by_window;    // if not null, gains inputs + 1 rows a tile: scores, then (weight, power)
  Tiles ahead;         // fetched into the cache meanwhile
};

// With weights w, residuals r, output y, inputs x and references z.
struct RegressionSums {
  double normal[4][4][2];  // [j][k]: w x_k conj(z_j)
  double score[4][2];      // w r conj(z_j)
  double prior, weight, residual_power, output_power;
  double output_residual[2];  // w y conj(r)
  double power, slope;        // w |z|^2, and the same with d(w u)/du in place of w
};

struct Rotation {
  const double *field[3], *tilt[2], *heading;  // heading may be null
  double* out[3];
  double scales[3];  // to radians, for the two tilts and the heading
  double heading_offset;
  bool dips;              // else pitch and roll
  double residual[3][3];  // taken from each output: a constant, and a multiple of each tilt
};

// A sinusoid over a frame, and the time that its envelope is a polynomial of.
struct Carrier {
  const double *cosine, *sine, *time;
  std::size_t count;  // a multiple of 8
};

// A frame's lines, and the tapered sums over the frames that overlap it.
struct Blend {
  // From one sample to the next, the lines change by increments - trend - residual.
  const double *increments, *residual;
  double trend, first;
  double* steps;  // scratch, with zeros at [-7, 0] and room for 8 more than the increments
  const double* taper;
  double trust;  // scales the taper
  // The sums move down by `shift`, to begin with this frame. There are zeros beyond them.
  double *lines, *tapers;
  std::size_t shift;
};

// out[kPhases * i + p] = the sum over t of weights[kPhases * t + p] * samples[advance * i + t],
// where phase p has weights only for `taps` values of t, from offsets[p] on.
struct Polyphase {
  const double* weights;
  int offsets[kPhases];  // ascending
  int taps, advance;
};

struct Filter {
  const double *samples, *taps;
  int length;
};

// Student's weights for windows, from their log powers and from what their neighbours predict.
struct StudentPass {
  const float *logs, *predicted;
  float bias;         // of a log power
  float log_quiet;    // no window's own power takes its level under this
  float own_share;    // how far a window that is quieter than predicted is believed
  float freedom;      // Student's
  float independent;  // coefficients in a window
  bool huber;
  float *levels, *weights;
  float* slopes;  // of each log weight against the window's own log power, negated
};

struct Kernels {
  void (*polyphase)(const double* samples, const Polyphase&, double* out, std::size_t count);
  // out[i] = the sum of taps[k] * samples[4 * i + k], where `length` is a multiple of 4.
  void (*decimate)(const double* samples, const double* taps, int length, double* out,
                   std::size_t count);
  // out[4 * i + p] is the series at the place i + kUpTaps / 2 - 1 + p / 4, given the taps for a
  // quarter and for a half.
  void (*quadruple)(const double* samples, const double* quarter, const double* half, double* out,
                    std::size_t count);
  double (*sum)(const double* values, std::size_t count);
  // The least and the greatest that is not NaN.
  void (*extremes)(const double* values, std::size_t count, double& least, double& greatest);
  // Between neighbours, of which neither is NaN.
  double (*largest_step)(const double* values, std::size_t count);
  // Row p of `table` holds `taps` weights for the fraction p / phases; taps is a multiple of 8.
  void (*interpolate)(const double* samples, double first, double step, const double* table,
                      int taps, int phases, double* out, std::size_t count);
  // out[i] = the constant + the sum over filters of taps[k] * samples[i + k], for i in [first,
  // last)
  void (*add_filtered)(const Filter*, std::size_t filters, double constant, double* out,
                       std::size_t first, std::size_t last);
  void (*rotate)(Rotation, std::size_t first, std::size_t last);
  void (*windowed_fft)(FftPlan, FftTile);
  // These three bring the tiles `ahead` into the cache as they go.
  void (*mix)(Tiles, Mixing, float* out, Tiles ahead);
  // Adds `share` times the mixed rows' power to `by_window`. Returns the weighted sum of the power.
  double (*mixed_power)(Tiles, Mixing, float share, float* by_window, const float* weights,
                        Tiles ahead);
  void (*mixed_products)(Tiles, ProductsPass, Tiles ahead);
  // The summed power of some rows, by window.
  void (*power)(Tiles, int first_row, int rows, float* out);
  // weights *= shape(powers * scale)
  void (*weigh)(const float* powers, float scale, Shape, float* weights, std::size_t count);
  // Adds to the lower triangle of a column-major complex matrix.
  void (*crosspower)(Tiles, const float* weights, double* sums);
  // In float64, the weighted sums of conj(row) * column, as a complex matrix by row. Each of `rows`
  // has `width` real parts, a multiple of 8, and then the imaginary ones.
  void (*split_crosspower)(const double* const* rows, std::size_t count, const double* weights,
                           std::size_t width, double* sums);
  // Adds the sums of some rows, under weights by window, to as many complex values.
  void (*sum_rows)(Tiles, int first_row, int rows, const float* weights, double* sums);
  void (*regress)(Tiles, const RegressionPass&, RegressionSums&);
  // `second` may be null, which stands for ones.
  double (*dot)(const float* first, const float* second, std::size_t count);
  // In place, to float32's precision, for normal numbers.
  void (*logarithms)(float* values, std::size_t count);
  void (*exponentials)(float* values, std::size_t count);
  void (*student)(const StudentPass&, std::size_t count);
  // Cholesky's method on `size` rows [A | B] of `width` values, a multiple of 8. With A = U^T U
  // they become [U | U^-T B], and hold anything below the diagonal. False unless A is positive.
  bool (*eliminate)(double* rows, int size, int width);
  // out[i] = samples[i + 1] - samples[i]. Returns their weighted sum.
  double (*increments)(const double* samples, const double* weights, double* out,
                       std::size_t count);
  // `count` is a multiple of 8, here and in `periodogram` and `blend`.
  void (*less_constant)(const double* values, double constant, double* out, std::size_t count);
  // The powers of a turn.
  void (*tune)(double turn_re, double turn_im, double* cosine, double* sine, std::size_t count);
  // The sums of values * weights * (cosine, -sine) over `each` samples at a time.
  void (*baseband)(Carrier, const double* values, const double* weights, std::size_t each,
                   double* out);
  // The sums of values * weights * time^k * (cosine, sine), for k up to 2, or 4 if `quartic`.
  void (*carrier_moments)(Carrier, const double* values, const double* weights, bool quartic,
                          double* out);
  // values -= the sum of time^k * (envelope[2k] * cosine + envelope[2k + 1] * sine), for k up to 2
  void (*subtract_carrier)(Carrier, const double* envelope, double* values);
  // |the sum over k of values[k] * exp(i k angle)|^2 for each angle, and for its negative, where
  // `values` are (re, im).
  void (*periodogram)(const double* values, std::size_t length, const double* cosines,
                      const double* sines, double* forward, double* backward, std::size_t count);
  // Adds a frame of `count` increments, with their padding.
  void (*blend)(const Blend&, std::size_t count);
  // out = samples - lines / tapers
  void (*subtract_blend)(const double* samples, const double* lines, const double* tapers,
                         double* out, std::size_t count);
  double (*weighted_dot)(const double* first, const double* second, const double* weights,
                         std::size_t count);
};

const Kernels& kernels();

}  // namespace mtsift::simd

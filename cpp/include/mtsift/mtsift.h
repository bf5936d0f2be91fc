/* The C interface, for C, Fortran, Julia and the like. Link to mtsift_c. It is safe to call from
   several threads. No call aborts or prints: each returns an mtsift_status, and mtsift_last_error
   tells why it failed. docs/embedding.md has an example. */
#ifndef MTSIFT_H
#define MTSIFT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum mtsift_status {
  MTSIFT_OK = 0,
  MTSIFT_BAD_INPUT = 1,
  MTSIFT_TOO_MANY_PERIODS = 2, /* *count tells how many there are */
  MTSIFT_OUT_OF_MEMORY = 3,
  MTSIFT_FAILED = 4,
  MTSIFT_FRAMES_LOST = 5 /* the stations lay too far apart; the rest of the push was taken */
};

enum mtsift_method { MTSIFT_REMOTE_REFERENCE = 0, MTSIFT_SEPARATION = 1, MTSIFT_ADAPTIVE = 2 };

enum mtsift_weights { MTSIFT_BOUNDED = 0, MTSIFT_NONE = 1, MTSIFT_HUBER = 2, MTSIFT_BISQUARE = 3 };

/* As mtsift::Station; NULL for a channel that was not recorded. */
typedef struct mtsift_station {
  const double *ex, *ey, *bx, *by, *bz, *tilt_x, *tilt_y;
} mtsift_station;

/* Zxx, Zxy, Zyx, Zyy, Tx and Ty; NaN where there is no estimate. */
typedef struct mtsift_estimate {
  double period;
  double values[6][2]; /* real and imaginary parts */
  double variances[6];
} mtsift_estimate;

/* stations[0] is the local one, which is re-rotated if it has tilt, and the rest are remotes. Every
   channel has `length` samples. With 0 threads it takes all cores. Returns an mtsift_status. */
int mtsift_process(const mtsift_station* stations, int station_count, int64_t length,
                   double sample_rate, int method, int weights, int threads,
                   mtsift_estimate* estimates, int capacity, int* count);

enum mtsift_field {
  MTSIFT_EX,
  MTSIFT_EY,
  MTSIFT_BX,
  MTSIFT_BY,
  MTSIFT_BZ,
  MTSIFT_TILT_X,
  MTSIFT_TILT_Y
};

enum mtsift_tilt_kind { MTSIFT_DIP = 0, MTSIFT_PITCH_ROLL = 1 };

/* The grounds against a band. docs/verdicts.md explains each. */
enum mtsift_doubt {
  MTSIFT_LARGE_ERRORS = 1 << 0,
  MTSIFT_NOT_CONVERGED = 1 << 1,
  MTSIFT_LOW_COHERENCE = 1 << 2,
  MTSIFT_WEAK_REFERENCES = 1 << 3,
  MTSIFT_HALVES_DISAGREE = 1 << 4,
  MTSIFT_REFERENCES_DISAGREE = 1 << 5,
  MTSIFT_LINE = 1 << 6,
  MTSIFT_NO_EARTH = 1 << 7,
  MTSIFT_NEAR_FIELD = 1 << 8,
  MTSIFT_SHARED_NOISE = 1 << 9,
  MTSIFT_PARTS_DISAGREE = 1 << 10
};

/* The next three begin with their size, so that they can grow. Set it to their sizeof. */

typedef struct mtsift_channel {
  size_t size;
  int station;    /* 0 is the local one, and the remotes are 1, 2 and so on */
  int field;      /* an mtsift_field */
  double azimuth; /* of E or of a horizontal B, in degrees clockwise from north; NaN for 0 or 90 */
  double gain;    /* recorded units for each mV/km, nT or degree; negative if it is reversed */
  int points;     /* of a table that multiplies the gain, by ascending frequency in Hz; or 0 */
  const double *frequency, *real, *imaginary;
} mtsift_channel;

typedef struct mtsift_options {
  size_t size;
  double sample_rate; /* in Hz, of all stations */
  int method, weights;
  int threads; /* for mtsift_current; 0 takes all cores */
  int tilt_kind;
  int band_count;
  const double* band_edges; /* pairs of periods in seconds; NULL for eight bands a decade */
  /* In bytes, for the Fourier coefficients. Past it, the shortest periods forget their oldest
     windows first. Samples that wait for another station may take half as much again. */
  size_t memory_limit;
  double horizon; /* only the last so many seconds count; 0 keeps all that fits */
  double mains;   /* in Hz: it and its harmonics are notched out; or 0 */
  /* The tiltmeter's time constant in seconds, its height above the pivot in metres, and the degrees
     by which its axes are turned clockwise from the magnetometer's. */
  double tilt_lag, tilt_arm, tilt_misalignment;
} mtsift_options;

/* The elements are Zxx, Zxy, Zyx, Zyy, Tx and Ty, each as its real and imaginary part, and NaN
   where there is no estimate. The rows are those of ex, ey and bz. */
typedef struct mtsift_band {
  size_t size;
  double period;
  double values[6][2];
  double covariance[6][6][2]; /* the expected d[i] * conj(d[j]) of their errors */
  double coherence[3];        /* squared, of each row with its prediction */
  double counts[3];           /* the summed weights of each row's Fourier coefficients */
  uint32_t doubts;            /* mtsift_doubt bits against Z, or a lone tipper; 0 is reliable */
  uint32_t row_doubts[3];
  double remote_coherence[2]; /* squared, of bx and by with the remotes */
} mtsift_band;

typedef struct mtsift_stream mtsift_stream;

/* The adaptive estimator with bounded weights, on one thread, in 64 MiB. Set the sample rate. */
void mtsift_default_options(mtsift_options* options);

/* Along north or east, in mV/km, nT or degrees. */
void mtsift_default_channel(mtsift_channel* channel, int station, int field);

/* Begins a record that has no stated end. It keeps no pointer that it is given. */
int mtsift_open(const mtsift_options* options, const mtsift_channel* channels, int count,
                mtsift_stream** stream);

/* Takes `count` frames of one station. A frame has a sample of each of its channels, in the order
   in which they were listed. All stations count their samples from one moment, and may come in any
   order. NaN is a gap, and so is a jump in `first_sample`. */
int mtsift_push(mtsift_stream* stream, int station, int64_t first_sample, const double* frames,
                int64_t count);

/* The estimate from all that has been pushed, by ascending period. *count is 0 while that is too
   little. Set the size of the first band. */
int mtsift_current(mtsift_stream* stream, mtsift_band* bands, int capacity, int* count);

/* It takes NULL too. No other call on the stream may be under way. */
void mtsift_close(mtsift_stream* stream);

/* Robust regression on your own Fourier coefficients. `complex_rows` has a row of `columns` complex
   values for each output, each of two or four inputs, and each reference, of which there are none
   or at least as many as inputs. Columns with NaN are left out. `blocks` has a label for each
   column, such as its window's number, or is NULL if the columns are in the order of time.
   It fills outputs x inputs complex coefficients, and unless that is NULL their covariance. */
int mtsift_regress(const float* complex_rows, int outputs, int inputs, int references,
                   int64_t columns, const int32_t* blocks, int weights, double* coefficients,
                   double* covariance);

const char* mtsift_version(void);

/* Why this thread's last call failed. */
const char* mtsift_last_error(void);

#ifdef __cplusplus
}
#endif
#endif

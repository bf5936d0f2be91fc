/* The C interface, for Fortran, MATLAB and the like. It is safe to call from several threads. */
#ifndef MTSIFT_H
#define MTSIFT_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum mtsift_status {
  MTSIFT_OK = 0,
  MTSIFT_BAD_INPUT = 1,
  MTSIFT_TOO_MANY_PERIODS = 2, /* *count tells how many there are */
  MTSIFT_OUT_OF_MEMORY = 3,
  MTSIFT_FAILED = 4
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

/* Why this thread's last call failed. */
const char* mtsift_last_error(void);

#ifdef __cplusplus
}
#endif
#endif

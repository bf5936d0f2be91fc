/* stream_c SAMPLE_RATE MAINS CHANNELS < FRAMES

   Follows a station and a remote. A frame is the doubles of the station's CHANNELS, and then the
   remote's bx and by. Those channels are ex, ey, bx, by and bz, and with 7 also tilt_x and tilt_y.
   At the end it prints each band's period, its doubts, and the real and imaginary parts of Z. */
#include <mtsift/mtsift.h>
#include <stdio.h>
#include <stdlib.h>

enum { MOST_CHANNELS = 9, MOST_BANDS = 100 };

static void check(int status) {
  if (status == MTSIFT_OK) return;
  fprintf(stderr, "%s\n", mtsift_last_error());
  exit(1);
}

int main(int argc, char** argv) {
  const int local = argc == 4 ? atoi(argv[3]) : 0;
  if (local != 5 && local != 7) {
    fprintf(stderr, "usage: stream_c SAMPLE_RATE MAINS 5|7 < FRAMES\n");
    return 2;
  }
  mtsift_options options;
  mtsift_default_options(&options);
  options.sample_rate = atof(argv[1]);
  options.mains = atof(argv[2]);

  mtsift_channel channels[MOST_CHANNELS];
  for (int i = 0; i < local; ++i) mtsift_default_channel(&channels[i], 0, MTSIFT_EX + i);
  mtsift_default_channel(&channels[local], 1, MTSIFT_BX);
  mtsift_default_channel(&channels[local + 1], 1, MTSIFT_BY);

  mtsift_stream* stream;
  check(mtsift_open(&options, channels, local + 2, &stream));
  double frame[MOST_CHANNELS];
  for (int64_t sample = 0; fread(frame, sizeof(double) * (local + 2), 1, stdin); ++sample) {
    check(mtsift_push(stream, 0, sample, frame, 1));
    check(mtsift_push(stream, 1, sample, frame + local, 1));
  }

  static mtsift_band bands[MOST_BANDS] = {{.size = sizeof(mtsift_band)}};
  int count;
  check(mtsift_current(stream, bands, MOST_BANDS, &count));
  mtsift_close(stream);
  for (int i = 0; i < count; ++i) {
    printf("%.12g %u", bands[i].period, (unsigned)bands[i].doubts);
    for (int k = 0; k < 4; ++k) printf(" %.9g %.9g", bands[i].values[k][0], bands[i].values[k][1]);
    printf("\n");
  }
  return 0;
}

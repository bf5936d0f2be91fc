! impedance_fortran FILE SAMPLE_RATE rr|sns|adaptive
!
! The same as impedance.cpp, through the C interface. The module mirrors mtsift.h.
module mtsift
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int), parameter :: mtsift_ok = 0, mtsift_remote_reference = 0, mtsift_separation = 1
  integer(c_int), parameter :: mtsift_adaptive = 2, mtsift_bounded = 0

  type, bind(c) :: mtsift_station
    type(c_ptr) :: ex = c_null_ptr, ey = c_null_ptr, bx = c_null_ptr, by = c_null_ptr
    type(c_ptr) :: bz = c_null_ptr, tilt_x = c_null_ptr, tilt_y = c_null_ptr
  end type

  type, bind(c) :: mtsift_estimate
    real(c_double) :: period
    complex(c_double_complex) :: values(6)
    real(c_double) :: variances(6)
  end type

  interface
    integer(c_int) function mtsift_process(stations, station_count, length, sample_rate, method, &
                                           weights, threads, estimates, capacity, count) bind(c)
      import
      type(mtsift_station), intent(in) :: stations(*)
      integer(c_int), value :: station_count, method, weights, threads, capacity
      integer(c_int64_t), value :: length
      real(c_double), value :: sample_rate
      type(mtsift_estimate), intent(out) :: estimates(*)
      integer(c_int), intent(out) :: count
    end function

    type(c_ptr) function mtsift_last_error() bind(c)
      import
    end function
  end interface
end module

program impedance
  use, intrinsic :: iso_fortran_env, only: error_unit
  use mtsift
  implicit none
  character(4096) :: path, word
  character(kind=c_char), pointer :: message(:)
  real(c_double), allocatable, target :: series(:, :)
  real(c_double) :: sample_rate
  type(mtsift_station) :: stations(2)
  type(mtsift_estimate) :: estimates(200)
  integer(c_int64_t) :: bytes
  integer(c_int) :: method, status, count
  integer :: unit, i, k

  call get_command_argument(1, path)
  call get_command_argument(2, word)
  read (word, *) sample_rate
  call get_command_argument(3, word)
  method = merge(mtsift_separation, mtsift_remote_reference, word == 'sns')
  if (word == 'adaptive') method = mtsift_adaptive
  open (newunit=unit, file=path, access='stream', status='old', action='read')
  inquire (unit, size=bytes)
  allocate (series(bytes/8/9, 9))
  read (unit) series
  close (unit)

  stations(1) = mtsift_station(c_loc(series(1, 1)), c_loc(series(1, 2)), c_loc(series(1, 3)), &
                               c_loc(series(1, 4)), c_loc(series(1, 5)), c_loc(series(1, 6)), &
                               c_loc(series(1, 7)))
  stations(2) = mtsift_station(bx=c_loc(series(1, 8)), by=c_loc(series(1, 9)))
  status = mtsift_process(stations, 2, size(series, 1, c_int64_t), sample_rate, method, &
                          mtsift_bounded, 0, estimates, size(estimates), count)
  deallocate (series)
  if (status /= mtsift_ok) then
    call c_f_pointer(mtsift_last_error(), message, [512])
    write (error_unit, '(*(a))') message(:findloc(message, c_null_char, 1) - 1)
    stop 1
  end if

  do i = 1, count
    write (*, '(*(es22.12e3))') estimates(i)%period, &
      (estimates(i)%values(k), estimates(i)%variances(k), k=1, 6)
  end do
end program

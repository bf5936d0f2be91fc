// Suites whose tests run once for each instruction set that the processor has.
#pragma once

#include <gtest/gtest.h>

#include <string>

#include "mtsift/instruction_set.hpp"

namespace mtsift::test {

class OnEachInstructionSet : public testing::TestWithParam<std::string> {
 protected:
  void SetUp() override { use_instruction_set(GetParam()); }
  void TearDown() override { use_instruction_set(before_); }

 private:
  std::string before_ = instruction_set();
};

}  // namespace mtsift::test

// Declares such a suite. Write its tests with TEST_P.
#define MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Suite)                                \
  class Suite : public mtsift::test::OnEachInstructionSet {};                      \
  INSTANTIATE_TEST_SUITE_P(, Suite, testing::ValuesIn(mtsift::instruction_sets()), \
                           [](const auto& set) { return set.param; })

# In your own project: add_subdirectory(<this folder>), then
# target_link_libraries(<your target> PRIVATE agvbms).
cmake_minimum_required(VERSION 3.13)
project(agvbms LANGUAGES C)

add_library(agvbms STATIC agvbms.c)
target_include_directories(agvbms PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
target_compile_features(agvbms PUBLIC c_std_99)
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
    # Round as `agvbms replay --runtime c` does, and let a square root be one instruction.
    target_compile_options(agvbms PRIVATE -ffp-contract=off -fno-math-errno)
    if(NOT MSVC)
        target_link_libraries(agvbms PUBLIC m)
    endif()
endif()

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
    add_executable(agvbms_example example.c)
    target_link_libraries(agvbms_example PRIVATE agvbms)
endif()

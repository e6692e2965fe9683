# Use it with add_subdirectory or FetchContent, or install it and call find_package(thinwire).
# Either way, link with thinwire::thinwire.
cmake_minimum_required(VERSION 3.21)
project(thinwire VERSION 0.3.0 LANGUAGES C)
include(GNUInstallDirs)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/thinwire/*.c)
add_library(thinwire STATIC ${sources})
add_library(thinwire::thinwire ALIAS thinwire)
target_compile_features(thinwire PUBLIC c_std_99)
target_include_directories(thinwire PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/src> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

if(PROJECT_IS_TOP_LEVEL)
  install(TARGETS thinwire EXPORT thinwire)
  install(FILES src/thinwire.h src/thinwire_node.h src/thinwire_kiss.h TYPE INCLUDE)
  install(FILES src/thinwire/state.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/thinwire)
  install(FILES src/thinwire/node/state.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/thinwire/node)
  install(EXPORT thinwire NAMESPACE thinwire:: FILE thinwire-config.cmake
    DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/thinwire)
  # "Generic" is CMake's name for a target with no operating system.
  if(NOT CMAKE_SYSTEM_NAME STREQUAL Generic)
    add_executable(thinwire-encode tools/encode.c tools/command.c)
    target_link_libraries(thinwire-encode PRIVATE thinwire)
    install(TARGETS thinwire-encode)
  endif()
  if(UNIX)
    file(GLOB node_sources CONFIGURE_DEPENDS tools/node/*.c)
    add_executable(thinwire-node ${node_sources} tools/command.c)
    target_link_libraries(thinwire-node PRIVATE thinwire)
    install(TARGETS thinwire-node)
  endif()
endif()

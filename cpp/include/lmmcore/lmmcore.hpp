// The LIBOR market model path engine, and trained options on it.
#pragma once

#include "lmmcore/bermudan.hpp"
#include "lmmcore/cpu.hpp"
#include "lmmcore/cuda.hpp"
#include "lmmcore/plan.hpp"
#include "lmmcore/run.hpp"

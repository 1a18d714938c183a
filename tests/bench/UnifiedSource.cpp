// The whole benchmark as one unit, which takes half the time to lint. clang's analyzer looks into
// included sources only if the unit has this name.
// NOLINTBEGIN(bugprone-suspicious-include)
#include "budget.cpp"
#include "clients.cpp"
#include "contender_batch.cpp"
#include "contender_databases.cpp"
#include "contender_list_map.cpp"
#include "contender_rust.cpp"
#include "contender_uthash.cpp"
#include "cxx.cpp"
#include "hit_ratio.cpp"
#include "latency.cpp"
#include "main.cpp"
#include "memory.cpp"
#include "race.cpp"
#include "report.cpp"
#include "revision.cpp"
#include "scaling.cpp"
#include "speed.cpp"
#include "workload.cpp"
// NOLINTEND(bugprone-suspicious-include)

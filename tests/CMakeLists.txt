add_library(telru_test_support STATIC support/ledger.c support/support.c)
target_include_directories(telru_test_support PUBLIC support "${PROJECT_SOURCE_DIR}/include")
target_include_directories(telru_test_support SYSTEM PUBLIC "${TELRU_CMOCKA_INCLUDE_DIR}")
target_link_libraries(telru_test_support PUBLIC "${TELRU_CMOCKA_LIBRARY}" Threads::Threads)

# One cmocka program a topic.
function(telru_add_test directory topic)
    add_executable(test_${topic} ${directory}/test_${topic}.c)
    target_link_libraries(test_${topic} PRIVATE ${ARGN} telru_test_support)
    add_test(NAME ${topic} COMMAND test_${topic})
    set_tests_properties(${topic} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 300)
endfunction()

foreach(topic collection iterators keys memory origins ownership)
    telru_add_test(unit ${topic} lru::lru)
endforeach()

foreach(script arguments formats keys lists selection servers traces)
    if(TARGET telru-replay AND CMAKE_HOST_UNIX)
        telru_register(replay_${script} replay sh "${CMAKE_CURRENT_SOURCE_DIR}/${script}.sh"
                       $<TARGET_FILE:telru-replay> ${CMAKE_CROSSCOMPILING_EMULATOR})
        set_tests_properties(replay_${script} PROPERTIES ENVIRONMENT
                             "FEATURES=$<JOIN:$<TARGET_PROPERTY:telru_log_reader,COMPILE_DEFINITIONS>, >")
    else()
        telru_skip(replay_${script} "it needs TELRU_BUILD_REPLAY and a POSIX shell")
    endif()
endforeach()

# shellcheck shell=sh
# on_board MACHINE PROGRAM COMMAND_LINE [QEMU OPTION...]: runs firmware, and gives its output and
# its exit status. The program reaches the host by semihosting alone.
on_board() {
    machine=$1
    firmware=$2
    command_line=$3
    shift 3
    timeout 120 qemu-system-arm -machine "$machine" -kernel "$firmware" -nic none -display none \
        -monitor none -serial none -chardev stdio,id=console \
        -semihosting-config "enable=on,target=native,chardev=console,arg=$command_line" "$@" </dev/null
}

c_compiler: [gcc]
c_compiler_version: ["14"]
# The oldest glibc that the program runs on: that of RHEL 8.
c_stdlib: [sysroot]
c_stdlib_version: ["2.28"]

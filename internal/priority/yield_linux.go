package priority

import "syscall"

// yieldCore lets a thread that waits for this core, of any process, run first.
func yieldCore() { _, _, _ = syscall.RawSyscall(syscall.SYS_SCHED_YIELD, 0, 0, 0) } // it cannot fail

//go:build !linux

package priority

func yieldCore() {}

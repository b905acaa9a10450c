//go:build !linux

package gcpace

type hugePages struct{}

func (*hugePages) reserve() {}

func (*hugePages) use(bool) {}

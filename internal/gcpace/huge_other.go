//go:build !linux || race

package gcpace

type hugePages struct{}

func (*hugePages) reserve() {}

func (*hugePages) use(bool) {}

package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/opstate/opstate/internal/limits"
)

// checked is a flag whose text a function of ours reads, so that the flag and
// its key in the file refuse a bad value in the same words.
type checked[T any] struct {
	to    *T
	parse func(string) (T, error)
	show  func(T) string
}

func (c checked[T]) Type() string   { return "value" }
func (c checked[T]) String() string { return c.show(*c.to) }

func (c checked[T]) Set(text string) error {
	v, err := c.parse(strings.TrimSpace(text))
	if err == nil {
		*c.to = v
	}
	return err
}

func duration(to *time.Duration) pflag.Value {
	return checked[time.Duration]{to, func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(text)
		if err != nil || d <= 0 {
			return 0, fmt.Errorf("%q is not a time above zero with its unit, such as 30s or 500ms", text)
		}
		return d, nil
	}, time.Duration.String}
}

func count(to *int) pflag.Value {
	return checked[int]{to, func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n <= 0 {
			return 0, fmt.Errorf("%q is not a whole number above zero, such as 1000", text)
		}
		return n, nil
	}, strconv.Itoa}
}

func size(to *int) pflag.Value {
	return checked[int]{to, parseSize, func(n int) string { return limits.Size(n).String() }}
}

func parseSize(text string) (int, error) {
	units := map[string]int{"": 1, "b": 1, "bytes": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30}
	suffix := strings.TrimLeft(text, "0123456789")
	unit := units[strings.ToLower(strings.TrimSpace(suffix))]
	n, err := strconv.Atoi(strings.TrimSuffix(text, suffix))
	switch {
	case err != nil || n == 0 || unit == 0:
		return 0, fmt.Errorf("%q is not a size, such as 64MiB", text)
	case n > math.MaxInt32/unit:
		return 0, errors.New("a request must be smaller than 2 GiB")
	}
	return n * unit, nil
}

func oneOf(to *string, choices ...string) pflag.Value {
	return checked[string]{to, func(text string) (string, error) {
		if choice := strings.ToLower(text); slices.Contains(choices, choice) {
			return choice, nil
		}
		return "", fmt.Errorf("%q is not one of %s", text, strings.Join(choices, ", "))
	}, func(s string) string { return s }}
}

func boolean(to *bool) pflag.Value { return checked[bool]{to, parseBool, strconv.FormatBool} }

// parseBool also takes the spellings of YAML 1.1, which people still write.
func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", text)
}

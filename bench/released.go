//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
)

const (
	releasedBaseline = "the released binary"
	// releasedLimit is how much more than the released binary anything may cost.
	releasedLimit = 1.25
)

// comparisons are the experiments that need the released binary.
var comparisons = []experiment{
	{"released-set", (*lab).setAgainstReleased},
	{"released-cpu1", cpuAgainstReleased(oneSubscriber)},
	{"released-cpu10", cpuAgainstReleased(tenSubscribers)},
	{"released-memory", (*lab).memoryAgainstReleased},
}

// withoutComparisons leaves them out of the chosen experiments, and says so.
func withoutComparisons(chosen []experiment) []experiment {
	var kept []experiment
	for _, e := range chosen {
		if slices.ContainsFunc(comparisons, func(c experiment) bool { return c.name == e.name }) {
			fmt.Printf("%s is left out: there is no -released binary\n", e.name)
			continue
		}
		kept = append(kept, e)
	}
	return kept
}

func releasedRow(measure string, unit func(float64) string, own, released float64) []row {
	return []row{{
		measure: measure, unit: unit, value: own,
		against: releasedBaseline, baseline: released, limit: releasedLimit,
	}}
}

func (l *lab) setAgainstReleased(ctx context.Context) ([]row, error) {
	var editors []*editor
	for _, binary := range []string{l.binary, l.released} {
		s, err := l.gateway(ctx, binary, simulatedTarget)
		if err != nil {
			return nil, err
		}
		e, err := l.configure(ctx, s, smallConfiguration)
		if err != nil {
			return nil, err
		}
		editors = append(editors, e)
	}
	medians, err := l.medianSets(ctx, editors...)
	if err != nil {
		return nil, err
	}
	return releasedRow(oneLeafSetMeasure, seconds, medians[0], medians[1]), nil
}

func cpuAgainstReleased(ld load) func(*lab, context.Context) ([]row, error) {
	return func(l *lab, ctx context.Context) ([]row, error) {
		own, released, err := mediansByTurns(l.size(3), func(role string) (float64, error) {
			d, err := l.deliver(ctx, role, ld)
			return d.cpuPerLeaf, err
		})
		if err != nil {
			return nil, err
		}
		return releasedRow(ld.measure(), seconds, own, released), nil
	}
}

func (l *lab) memoryAgainstReleased(ctx context.Context) ([]row, error) {
	interfaces := l.size(memoryInterfaces)
	own, released, err := mediansByTurns(l.size(5), func(role string) (float64, error) {
		return l.residentWith(ctx, role, interfaces)
	})
	if err != nil {
		return nil, err
	}
	return releasedRow(memoryMeasure(interfaces), mebibytes, own, released), nil
}

// mediansByTurns measures the two binaries in turn, and returns the median of
// each. They also take turns at going first, so that a machine that grows
// busier or calmer favours neither.
func mediansByTurns(turns int, measure func(role string) (float64, error)) (own, released float64, err error) {
	order := []string{roleGateway, roleReleased}
	figures := map[string][]float64{}
	for range turns {
		for _, role := range order {
			figure, err := measure(role)
			if err != nil {
				return 0, 0, fmt.Errorf("%s: %w", role, err)
			}
			figures[role] = append(figures[role], figure)
		}
		slices.Reverse(order)
	}
	return median(figures[roleGateway]), median(figures[roleReleased]), nil
}

func median(figures []float64) float64 {
	return slices.Sorted(slices.Values(figures))[len(figures)/2]
}

//go:build linux

// Command bench measures opstate against its baselines, and prints the ratios.
//
// The gateway, the baselines and the telemetry source are separate processes
// on loopback; this one is their client. It needs Linux, for /proc.
// docs/performance.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// An experiment gives one or more rows of the table.
type experiment struct {
	name string
	run  func(*lab, context.Context) ([]row, error)
}

var experiments = append([]experiment{
	{"set", (*lab).oneLeafSet},
	{"scale", (*lab).setAtScale},
	{"bulk", (*lab).bulk},
	{"cpu1", telemetryCPU(oneSubscriber)},
	{"cpu10", telemetryCPU(tenSubscribers)},
	{"cpu100", telemetryCPU(hundredSubscribers)},
	{"memory", (*lab).memory},
	{"latency", (*lab).latencyUnderLoad},
	{"bystanders", (*lab).bystanders},
	{"fleet", (*lab).fleet},
}, comparisons...)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	if len(args) > 0 && args[0] == playCommand {
		return play(ctx, args[1:])
	}
	var l lab
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	flags.StringVar(&l.binary, "opstate", "bin/opstate", "the `binary` to measure")
	flags.StringVar(&l.released, "released", "", "the released `binary`, to compare with")
	flags.StringVar(&l.yang, "yang", "", "a `folder` with openconfig-interfaces and its imports (default $OPSTATE_TEST_YANG/openconfig)")
	flags.BoolVar(&l.quick, "quick", false, "use a tenth of the sizes and samples")
	flags.StringVar(&l.profiles, "profiles", "", "write the gateway's CPU profiles to this `folder`")
	only := flags.String("rows", "", "run only these `experiments`, of "+strings.Join(names(), ","))
	docs := flags.String("docs", "", "after a full run, rewrite the table and the chart in this `folder`")
	if err := flags.Parse(args); err != nil {
		return err
	}
	chosen, err := choose(*only)
	if err != nil {
		return err
	}
	if l.released == "" {
		chosen = withoutComparisons(chosen)
	}
	if l.yang, err = findModels(l.yang); err != nil {
		return err
	}
	rows, err := l.runAll(ctx, chosen)
	if err != nil {
		return err
	}
	fmt.Print("\n", table(rows))
	if *docs == "" || l.quick || *only != "" || l.profiles != "" {
		return nil
	}
	return publish(*docs, rows)
}

func names() []string {
	var all []string
	for _, e := range experiments {
		all = append(all, e.name)
	}
	return all
}

func choose(list string) ([]experiment, error) {
	if list == "" {
		return experiments, nil
	}
	var chosen []experiment
	for name := range strings.SplitSeq(list, ",") {
		i := slices.Index(names(), name)
		if i < 0 {
			return nil, fmt.Errorf("no experiment %q; choose from %s", name, strings.Join(names(), ", "))
		}
		chosen = append(chosen, experiments[i])
	}
	return chosen, nil
}

func findModels(dir string) (string, error) {
	if dir == "" {
		root := os.Getenv("OPSTATE_TEST_YANG")
		if root == "" {
			return "", errors.New("the workload needs the OpenConfig models; name their folder with -yang")
		}
		dir = filepath.Join(root, "openconfig")
	}
	_, err := os.Stat(dir)
	return dir, err
}

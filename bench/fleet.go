//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/metadata"

	"github.com/opstate/opstate/translate"
)

func (l *lab) fleet(ctx context.Context) ([]row, error) {
	targets := l.size(1000)
	hanging := l.size(100)
	s, editors, err := l.configuredFleet(ctx, targets)
	if err != nil {
		return nil, err
	}
	l.profile(s, "fleet", 5)
	cores, err := s.coresOver(ctx, time.Duration(l.size(10))*time.Second)
	if err != nil {
		return nil, err
	}
	calm, err := l.medianSets(ctx, editors[0])
	if err != nil {
		return nil, err
	}
	for _, e := range editors[1 : 1+hanging] {
		if err := e.hang(ctx); err != nil {
			return nil, err
		}
	}
	beside, err := l.medianSets(ctx, editors[0])
	if err != nil {
		return nil, err
	}
	if err := editors[1].checkHanging(ctx); err != nil {
		return nil, err
	}
	peak, err := s.resident(residentPeak)
	return []row{{
		measure: fmt.Sprintf("Peak memory of %s targets with %d interfaces each", count(targets), smallConfiguration),
		unit:    mebibytes, value: peak, against: "the budget", baseline: 1 << 30, limit: 1,
		note: fmt.Sprintf("their counters keep %.2f cores busy", cores),
	}, {
		measure: fmt.Sprintf("Set on one of them, %d others hanging", hanging), unit: seconds, value: beside[0],
		against: "with none", baseline: calm[0], limit: 1.5,
	}}, err
}

// coresOver waits, and returns how many cores s kept busy meanwhile.
func (s *server) coresOver(ctx context.Context, d time.Duration) (float64, error) {
	before, err1 := s.cpu()
	err2 := sleep(ctx, d)
	after, err3 := s.cpu()
	return (after - before).Seconds() / d.Seconds(), errors.Join(err1, err2, err3)
}

func (l *lab) configuredFleet(ctx context.Context, targets int) (*server, []*editor, error) {
	var yaml strings.Builder
	for i := range targets {
		fmt.Fprintf(&yaml, "  %s%d: {driver: sim}\n", simTarget, i)
	}
	s, err := l.gateway(ctx, l.binary, yaml.String())
	if err != nil {
		return nil, nil, err
	}
	client, err := l.connect(s)
	if err != nil {
		return nil, nil, err
	}
	body := configuration(smallConfiguration)
	editors := make([]*editor, targets)
	for i := range editors {
		editors[i] = &editor{client: client, target: fmt.Sprint(simTarget, i)}
		if err := editors[i].replace(ctx, body); err != nil {
			return nil, nil, err
		}
	}
	return s, editors, nil
}

// hang leaves the target with a change that its device never answers.
func (e *editor) hang(ctx context.Context) error {
	_, err := e.client.Set(ctx, &gnmi.SetRequest{
		Prefix: &gnmi.Path{Target: e.target, Origin: translate.OriginSim},
		Update: []*gnmi.Update{{
			Path: &gnmi.Path{Elem: elems("rules")},
			Val:  jsonValue([]byte(`{"rule":[{"name":"hang","path":"/interfaces","action":"hold"}]}`)),
		}},
	})
	if err != nil {
		return err
	}
	return e.setMTU(metadata.AppendToOutgoingContext(ctx, translate.HeaderSyncBehavior, "async"))
}

func (e *editor) checkHanging(ctx context.Context) error {
	response, err := e.client.Get(ctx, &gnmi.GetRequest{
		Prefix:   &gnmi.Path{Target: e.target, Origin: translate.OriginOpstate},
		Path:     []*gnmi.Path{{Elem: elems("summary", "in-progress")}},
		Encoding: gnmi.Encoding_PROTO,
	})
	if err == nil && response.GetNotification()[0].GetUpdate()[0].GetVal().GetUintVal() == 0 {
		return errors.New("a target that should hang has nothing in progress")
	}
	return err
}

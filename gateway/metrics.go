package gateway

import (
	"sync"
	"time"

	grpcprom "github.com/grpc-ecosystem/go-grpc-middleware/providers/prometheus"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/device/adapter"
)

// metrics counts what happens, for Prometheus. What merely is, it reads at each scrape.
type metrics struct {
	registry *prometheus.Registry
	rpcs     *grpcprom.ServerMetrics
	changes  *prometheus.CounterVec
	latency  prometheus.Histogram // not by target, which would multiply its buckets by the fleet
	devices  sync.Map             // *adapter.Device by target
}

func newMetrics(g *Gateway) *metrics {
	buckets := prometheus.ExponentialBuckets(0.00025, 4, 10) // up to the default apply timeout
	m := &metrics{
		registry: prometheus.NewRegistry(),
		rpcs:     grpcprom.NewServerMetrics(grpcprom.WithServerHandlingTimeHistogram(grpcprom.WithHistogramBuckets(buckets))),
		changes: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "opstate_changes_total", Help: "Changes that have finished, by result.",
		}, []string{"target", "result"}),
		latency: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "opstate_apply_duration_seconds", Help: "Time from receiving a change to its sync-complete.", Buckets: buckets,
		}),
	}
	m.registry.MustRegister(m.rpcs, m.changes, m.latency, stateCollector{g},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *metrics) finished(target string, r *change.Record) {
	m.changes.WithLabelValues(target, string(r.Result)).Inc()
	m.latency.Observe(time.Duration(r.Completed - r.Received).Seconds())
}

var (
	reachableDesc = prometheus.NewDesc("opstate_target_reachable", "Whether the device can be reached.", []string{"target"}, nil)
	convergedDesc = prometheus.NewDesc("opstate_target_converged", "Whether all that is intended is applied.", []string{"target"}, nil)
	leavesDesc    = prometheus.NewDesc("opstate_unapplied_leaves", "Leaves that are not applied, by status.", []string{"target", "status"}, nil)
	queueDesc     = prometheus.NewDesc("opstate_queue_depth", "Changes that are stored and not finished.", []string{"target"}, nil)
	skippedDesc   = prometheus.NewDesc("opstate_device_skipped_total", "Values from the device that the model has no place for.", []string{"target"}, nil)
	streamsDesc   = prometheus.NewDesc("opstate_streams", "Open subscriptions and sessions, of all protocols.", nil, nil)
	lagDesc       = prometheus.NewDesc("opstate_subscriber_lag", "Steps that the slowest subscriber has yet to be sent.", nil, nil)
	coalescedDesc = prometheus.NewDesc("opstate_subscriber_coalesced_total", "Times that a subscriber fell behind and skipped to the newest values.", nil, nil)
)

type stateCollector struct{ g *Gateway }

func (stateCollector) Describe(ch chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{reachableDesc, convergedDesc, leavesDesc, queueDesc, skippedDesc, streamsDesc, lagDesc, coalescedDesc} {
		ch <- d
	}
}

func (c stateCollector) Collect(ch chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value int, labels ...string) {
		ch <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(value), labels...)
	}
	bit := map[bool]int{true: 1}
	for _, t := range c.g.fleet.All() {
		s := t.Snapshot()
		gauge(reachableDesc, bit[s.Reachable], t.Name())
		gauge(convergedDesc, bit[s.Converged()], t.Name())
		gauge(leavesDesc, s.Counts().InProgress, t.Name(), status.InProgress.String())
		gauge(leavesDesc, s.Counts().Waiting, t.Name(), status.Waiting.String())
		gauge(leavesDesc, s.Counts().Failed, t.Name(), status.Failed.String())
		gauge(queueDesc, len(s.Unfinished), t.Name())
		if device, ok := c.g.metrics.devices.Load(t.Name()); ok && !t.Steerable() {
			ch <- prometheus.MustNewConstMetric(skippedDesc, prometheus.CounterValue, float64(device.(*adapter.Device).Skipped()), t.Name())
		}
	}
	gauge(streamsDesc, c.g.streams.Count())
	stats := c.g.subscriptions.Stats()
	gauge(lagDesc, stats.MaxLag)
	ch <- prometheus.MustNewConstMetric(coalescedDesc, prometheus.CounterValue, float64(stats.Coalesced))
}

package gateway_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/seeded"
)

// ports is the descriptions of three ports. As the input of an operation, it
// is those that a Set writes; a Get writes none, and reads all three.
type ports [3]string

var portsModel = porcupine.Model{
	Init: func() any { return ports{`"0"`, `"0"`, `"0"`} },
	Step: func(state, input, output any) (bool, any) {
		now := state.(ports)
		if input == (ports{}) {
			return output == strings.Join(now[:], "\n"), now
		}
		for i, value := range input.(ports) {
			if value != "" {
				now[i] = value
			}
		}
		return true, now
	},
}

func TestSetAndGetAreLinearizable(t *testing.T) {
	for _, c := range []struct {
		name, origin string
		async        bool // some Sets are
		refused      bool // some Sets are rolled back, and must never be seen
	}{
		{name: "default view", refused: true},
		{name: "default view with async", async: true},
		{name: "running", origin: "running:", async: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			g := gatewaytest.Start(t, gateway.Config{})
			paths := []string{c.origin + leaf(0, "description"), c.origin + leaf(1, "description"), c.origin + leaf(2, "description")}
			g.MustSet(paths[0], `"0"`, paths[1], `"0"`, paths[2], `"0"`)

			seed := seeded.Seed(t)
			var clock atomic.Int64
			var wg sync.WaitGroup
			histories := make([][]porcupine.Operation, 6)
			for id := range histories {
				wg.Go(func() {
					random := rand.New(rand.NewPCG(seed, uint64(id)))
					for n := range 150 {
						op := porcupine.Operation{ClientId: id, Input: ports{}, Call: clock.Add(1)}
						i, j, value := n%3, (n+1)%3, fmt.Sprintf(`"%d.%d"`, id, n)
						client := g.Client
						var err error
						switch kind := random.IntN(6); {
						case kind == 0 && c.refused:
							wantStatus(t, client.Set(paths[i], value, leaf(3, "mtu"), "9999"), codes.Aborted)
							continue
						case kind < 3:
							if kind == 1 && c.async {
								client = client.With(async)
							}
							var written ports
							written[i], written[j] = value, value
							op.Input, err = written, client.Set(paths[i], value, paths[j], value)
						default:
							op.Output, err = client.Get(paths...)
						}
						if err != nil {
							t.Error(err)
							return
						}
						op.Return = clock.Add(1)
						histories[id] = append(histories[id], op)
					}
				})
			}
			wg.Wait()
			if !porcupine.CheckOperations(portsModel, slices.Concat(histories...)) {
				t.Error("the history is not linearizable")
			}
		})
	}
}

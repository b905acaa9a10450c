package gateway

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/opstate/opstate/internal/access"
)

func TestAnExposedMonitorAsksForAUser(t *testing.T) {
	users, log := filepath.Join(t.TempDir(), "users.yaml"), slog.New(slog.DiscardHandler)
	hash, err := access.HashPassword("right")
	if err != nil {
		t.Fatal(err)
	}
	if err := access.PutUser(users, access.User{Name: "reader", Role: access.Read, PasswordHash: hash}); err != nil {
		t.Fatal(err)
	}
	g, err := Start(t.Context(), Config{Listen: "127.0.0.1:0", Metrics: "127.0.0.1:0", Pprof: true, Users: users, Data: t.TempDir(), Logger: log})
	if err != nil {
		t.Fatal(err)
	}
	check := func(path, password string, want int) {
		t.Helper()
		req, reply := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
		req.SetBasicAuth("reader", password)
		if g.monitor(g.guard).ServeHTTP(reply, req); reply.Code != want {
			t.Errorf("%s with password %q: status %d, want %d", path, password, reply.Code, want)
		}
	}
	check("/readyz", "", http.StatusOK)
	check("/metrics", "", http.StatusUnauthorized)
	check("/metrics", "right", http.StatusOK)
	check("/debug/pprof/heap", "right", http.StatusForbidden)
	if err := g.Close(); err != nil {
		t.Error(err)
	}
	check("/readyz", "", http.StatusServiceUnavailable)
}

package gateway_test

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

// filesIn returns the content of every file under dir, and checks that all is private.
func filesIn(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		if info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		if !info.IsDir() {
			content, err := os.ReadFile(path)
			files[path] = string(content)
			return err
		}
		return nil
	}))
	return files
}

func TestADamagedStoreIsRefusedAndLeftAlone(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"overwritten": func(b []byte) []byte { return bytes.Repeat([]byte("x"), len(b)) },
		"cut short":   func(b []byte) []byte { return b[:5000] },
		"emptied":     func([]byte) []byte { return nil },
		"one value":   func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("precious"), []byte("spurious")) },
	} {
		t.Run(name, func(t *testing.T) {
			data := filepath.Join(t.TempDir(), "store")
			g := gatewaytest.Start(t, gateway.Config{Data: data})
			g.MustSet(hostname, `"precious"`)
			must(t, g.Close())
			sound, err := os.ReadFile(filepath.Join(data, "opstate.db"))
			must(t, err)
			writeFile(t, data, "opstate.db", string(damage(sound)))

			before := filesIn(t, data)
			wantRefusal(t, serveArgs(data), data, "damaged", "opstate restore")
			if !maps.Equal(before, filesIn(t, data)) {
				t.Error("the damaged store was written to")
			}
		})
	}
}

func TestBackupAndRestore(t *testing.T) {
	dir := t.TempDir()
	live, stopped := filepath.Join(dir, "live"), filepath.Join(dir, "stopped")
	p := gatewaytest.Serve(t)
	p.With("opstate-sync-id=saved").MustSet(hostname, `"saved"`)
	mustRun(t, "", "backup", live, "--address", p.Addrs.GNMI)
	p.MustSet(hostname, `"later"`)
	wantRefusal(t, []string{"backup", stopped, "--data", p.Data}, "in use", "--address")
	wantRefusal(t, []string{"restore", live, "--data", p.Data}, "in use")
	p.Kill()
	mustRun(t, "", "backup", stopped, "--data", p.Data)
	wantRefusal(t, []string{"backup", stopped, "--data", dir}, "no store")
	wantRefusal(t, []string{"restore", live, "--data", p.Data}, "already holds data")

	whole, err := os.ReadFile(live)
	must(t, err)
	cut := writeFile(t, dir, "cut", string(whole[:len(whole)-9]))
	for file, want := range map[string]string{live: `"saved"`, stopped: `"later"`} {
		data := t.TempDir()
		wantRefusal(t, []string{"restore", cut, "--data", data}, "cut short")
		mustRun(t, "", "restore", file, "--data", data)
		g := gatewaytest.Start(t, gateway.Config{Data: data})
		g.Await("applied:"+hostname, want)
		wantValue(t, g.Client, "opstate:/events/sync-complete[sync-id=saved]/result", `"ok"`)
		if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("the backup is %v, %v; want it private", info, err)
		}
	}
}

func TestTheStoreDoesNotGrowForEver(t *testing.T) {
	p := gatewaytest.Serve(t)
	backupAfter := func(changes int) int {
		for n := range changes {
			p.MustSet(leaf(n%8, "description"), strconv.Quote(strings.Repeat(strconv.Itoa(n%7), 100)))
		}
		return len(mustRun(t, "", "backup", "-", "--address", p.Addrs.GNMI))
	}
	early, late := backupAfter(1100), backupAfter(2000)
	t.Logf("stored: %d bytes after 1,100 changes, %d after 3,100", early, late)
	if late > early+early/10 {
		t.Error("what is stored grows with the number of changes")
	}
}

func TestAModelUpgradeKeepsDataOrRefuses(t *testing.T) {
	dir := t.TempDir()
	model := func(leaves string) {
		writeFile(t, dir, "box.yang", `module box { namespace "urn:box"; prefix b; container box { `+leaves+` } }`)
	}
	model(`leaf label { type string; } leaf size { type uint8; } leaf note { type string; }`)
	p := gatewaytest.Serve(t, "--yang", dir)
	p.MustSet("/box", `{"label": "kept", "size": 200, "note": "old"}`)

	model(`leaf added { type string; } leaf note { type string; } leaf size { type uint16; } leaf label { type string; }`)
	p = p.Restart()
	wantValue(t, p.Client, "running:/box/label", `"kept"`)
	p.Await("applied:/box/size", "200")
	p.Stop()

	model(`leaf label { type string; } leaf size { type uint8 { range 1..9; } } leaf note { type string; }`)
	wantRefusal(t, serveArgs(p.Data, "--yang", dir), "sim1", "/box/size", "--drop-orphans")
	model(`leaf label { type string; } leaf size { type uint16; }`)
	wantRefusal(t, serveArgs(p.Data, "--yang", dir), "sim1", "/box/note", "--drop-orphans")

	dropping := p.Restart("--drop-orphans")
	dropping.Log.Await("/box/note")
	dropping.Kill()
	p = p.Restart()
	wantValue(t, p.Client, "running:/box/label", `"kept"`)
	wantValue(t, p.Client, "running:/box/size", "200")
}

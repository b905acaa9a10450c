package main

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

// TestImportsPointDownTheTableOfPackages keeps docs/architecture.md true.
func TestImportsPointDownTheTableOfPackages(t *testing.T) {
	const module = "github.com/opstate/opstate/"
	page, err := os.ReadFile("../../docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	row := map[string]int{}
	for i, cell := range regexp.MustCompile("(?m)^\\| (`[^|]*) \\|").FindAllStringSubmatch(string(page), -1) {
		for name := range strings.SplitSeq(cell[1], ", ") {
			row[module+strings.Trim(name, "`")] = i + 1
		}
	}
	listing, err := exec.Command("go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(listing)) {
		names := strings.Fields(line)
		switch name := names[0]; {
		case strings.HasPrefix(name, "github.com/openconfig/gnmi/cache"), name == "testing":
			t.Errorf("the binary has %s in it", name)
		case strings.HasPrefix(name, module) && row[name] == 0:
			t.Errorf("%s is not in the table", name)
		}
		for _, imported := range names[1:] {
			if strings.HasPrefix(imported, module) && row[imported] <= row[names[0]] {
				t.Errorf("%s imports %s, which is not below it", names[0], imported)
			}
		}
	}
}

package access

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
	"golang.org/x/crypto/ssh"

	"github.com/opstate/opstate/internal/yamlfile"
)

// lockWait is how long an edit of the users file waits for another.
const lockWait = 5 * time.Second

// PutUser adds u to a users file, or replaces the user of that name.
// It makes the file if need be, and keeps the comments of one that exists.
func PutUser(path string, u User) error {
	entry, err := u.yaml()
	if err != nil {
		return err
	}
	return editUsers(path, func(list *yaml.Node) error {
		*valueOf(list, u.Name) = *entry
		return nil
	})
}

// RemoveUser takes a user out of a users file.
func RemoveUser(path, name string) error {
	return editUsers(path, func(list *yaml.Node) error {
		i := indexOf(list, name)
		if i < 0 {
			return fmt.Errorf("%s has no user %q", path, name)
		}
		list.Content = slices.Delete(list.Content, i, i+2)
		return nil
	})
}

func (u User) yaml() (*yaml.Node, error) {
	var keys []string
	for _, k := range u.SSHKeys {
		keys = append(keys, strings.TrimSpace(string(ssh.MarshalAuthorizedKey(k))))
	}
	var n yaml.Node
	return &n, n.Encode(struct {
		Role         Role            `yaml:"role,omitempty"`
		Targets      map[string]Role `yaml:"targets,omitempty"`
		PasswordHash string          `yaml:"password-hash,omitempty"`
		SSHKeys      []string        `yaml:"ssh-keys,omitempty"`
	}{u.Role, u.Targets, u.PasswordHash, keys})
}

func indexOf(mapping *yaml.Node, key string) int {
	for i := 0; i < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			return i
		}
	}
	return -1
}

// valueOf returns the value under key, which it adds if need be.
func valueOf(mapping *yaml.Node, key string) *yaml.Node {
	if i := indexOf(mapping, key); i >= 0 {
		return mapping.Content[i+1]
	}
	k := &yaml.Node{}
	v := &yaml.Node{}
	k.SetString(key)
	mapping.Kind = yaml.MappingNode
	mapping.Tag = ""
	mapping.Value = ""
	mapping.Style = 0
	mapping.Content = append(mapping.Content, k, v)
	return v
}

// editUsers replaces the file in one step, so a gateway never reads half of
// it. The file that will take its place is also the lock against other edits.
func editUsers(path string, edit func(list *yaml.Node) error) (err error) {
	if real, err := filepath.EvalSymlinks(path); err == nil {
		path = real
	}
	next, err := lock(path + ".lock")
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			_ = next.Close()
			_ = os.Remove(next.Name())
		}
	}()
	text, err := edited(path, edit)
	if err != nil {
		return err
	}
	keepOwner(next, path)
	if _, err := next.Write(text); err != nil {
		return err
	}
	if err := errors.Join(next.Sync(), next.Close()); err != nil {
		return err
	}
	return os.Rename(next.Name(), path)
}

func lock(path string) (*os.File, error) {
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil, fmt.Errorf("the folder %s does not exist; make it first", filepath.Dir(path))
		case !errors.Is(err, fs.ErrExist):
			return f, err
		case time.Since(start) > lockWait:
			return nil, fmt.Errorf("another command is editing the users file; if none is, remove %s", path)
		}
	}
}

func edited(path string, edit func(list *yaml.Node) error) ([]byte, error) {
	root, err := yamlfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		root = &yaml.Node{Kind: yaml.MappingNode}
		err = nil
	}
	if err != nil {
		return nil, err
	}
	if _, err := usersIn(path, root); err != nil {
		return nil, err
	}
	if err := edit(valueOf(root, "users")); err != nil {
		return nil, err
	}
	var text bytes.Buffer
	enc := yaml.NewEncoder(&text)
	enc.SetIndent(2)
	if err := errors.Join(enc.Encode(root), enc.Close()); err != nil {
		return nil, err
	}
	if err := yaml.Unmarshal(text.Bytes(), new(yaml.Node)); err != nil {
		return nil, fmt.Errorf("%s: another user refers to this one's entry; edit the file by hand", path)
	}
	return text.Bytes(), nil
}

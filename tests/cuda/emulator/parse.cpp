// Turn one kernel's PTX into instructions on numbered registers.
#include <algorithm>
#include <map>
#include <sstream>
#include <stdexcept>

#include "ptx.hpp"

namespace emulator {
namespace {

using Words = std::vector<std::string>;

[[noreturn]] void unknown(const std::string& what) {
  throw std::runtime_error("unknown PTX: " + what);
}

// Statements and labels, each as its words. Every name is unique, so scopes can be dropped.
std::vector<Words> statements_of(std::string_view text) {
  std::vector<Words> statements(1);
  std::string word;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text.substr(i, 2) == "//") i = std::min(text.find('\n', i), text.size() - 1);
    const char c = text[i];
    if (std::string_view(" \t\n,{}();").find(c) == std::string_view::npos) {
      word += c;
      continue;
    }
    const bool label = !word.empty() && word.back() == ':';
    if (!word.empty()) statements.back().push_back(word);
    word.clear();
    if (label || c == ';') statements.emplace_back();
  }
  return statements;
}

// The number in "name[number]".
std::size_t array_size(const std::string& word) {
  return std::stoul(word.substr(word.find('[') + 1));
}

class Parser {
 public:
  explicit Parser(const std::vector<Words>& statements) {
    kernel_.registers.assign(kFixedCount, 1);
    for (const Words& words : statements) {
      if (!words.empty()) read(words);
    }
    for (const auto& [place, label] : branches_) {
      if (!labels_.count(label)) unknown(label);
      kernel_.code[place].offset = labels_[label];
    }
  }

  Kernel kernel() && { return std::move(kernel_); }

 private:
  void read(const Words& words) {
    const std::string& first = words[0];
    if (first.back() == ':') {
      labels_[first.substr(0, first.size() - 1)] = kernel_.code.size();
    } else if (first[0] == '.') {
      directive(words);
    } else {
      instruction(words);
    }
  }

  void directive(const Words& words) {
    const auto rest = [&](std::size_t used) {
      if (words.size() > used) read({words.begin() + used, words.end()});
    };
    const auto array = [&](Fixed pointer, std::size_t& bytes) {
      if (bytes || words.size() < 5 || words[3] != ".b8") unknown("a second " + words[0]);
      bytes = array_size(words[4]);
      names_[words[4].substr(0, words[4].find('['))] = pointer;
      rest(5);
    };
    if (words[0] == ".param") return array(kArguments, kernel_.argument_bytes);
    if (words[0] == ".local") return array(kLocalMemory, kernel_.local_bytes);
    if (words[0] == ".maxntid") {
      kernel_.most_threads = std::stoul(words[1]);
      return rest(words[2] == "1" ? 4 : 2);
    }
    if (words[0] == ".minnctapersm") return rest(2);
    if (words[0] == ".pragma") return;  // hints to ptxas
    if (words[0] != ".reg" || words.size() != 3) unknown(words[0]);
    const std::size_t bracket = words[2].find('<');
    if (bracket == std::string::npos) return declare(words[2]);
    for (int i = std::stoi(words[2].substr(bracket + 1)); i-- > 0;) {
      declare(words[2].substr(0, bracket) + std::to_string(i));
    }
  }

  // Registers start as NaN in both precisions, so that using one that was never set shows.
  void declare(const std::string& name, std::uint64_t value = ~std::uint64_t{0}) {
    names_[name] = static_cast<int>(kernel_.registers.size());
    kernel_.registers.push_back(value);
  }

  int operand(const std::string& word) {
    if (!names_.count(word)) {
      if (!std::isdigit(word[0]) && word[0] != '-') unknown(word);
      const bool real = word.size() > 2 && word[0] == '0' && (word[1] == 'f' || word[1] == 'd');
      const std::string digits = real ? word.substr(2) : word;
      std::size_t used = 0;
      declare(word, std::stoull(digits, &used, real ? 16 : 0));
      if (used != digits.size() && digits.substr(used) != "U") unknown(word);
    }
    return names_[word];
  }

  void instruction(Words words) {
    Instruction made{nullptr, kTrue, true, {}, 0};
    if (words[0][0] == '@') {
      made.wanted = words[0][1] != '!';
      made.guard = operand(words[0].substr(made.wanted ? 1 : 2));
      words.erase(words.begin());
    }
    // A move with three operands splits a register in two or joins two.
    if (words[0] == "mov.b64" && words.size() == 4) {
      words[0] +=
          words[1].rfind("%rd", 0) == 0 || words[1].rfind("%fd", 0) == 0 ? ".join" : ".split";
    }
    made.operation = &operation_named(words[0]);
    if (words.size() > 1 + std::size(made.operands)) unknown(words[0]);
    for (std::size_t i = 1; i < words.size(); ++i) {
      std::string word = words[i];
      if (word[0] == '$') {
        branches_.emplace_back(kernel_.code.size(), word);
        continue;
      }
      if (word[0] == '[') {
        const std::size_t plus = word.find('+');
        if (plus != std::string::npos) made.offset = std::stoll(word.substr(plus + 1));
        word = word.substr(1, std::min(plus, word.size() - 1) - 1);
      }
      made.operands[i - 1] = operand(word);
    }
    kernel_.code.push_back(made);
  }

  Kernel kernel_;
  std::map<std::string, int> names_{
      {"%tid.x", kThreadIndex}, {"%ctaid.x", kBlockIndex}, {"%ntid.x", kBlockSize}};
  std::map<std::string, std::size_t> labels_;
  std::vector<std::pair<std::size_t, std::string>> branches_;
};

}  // namespace

Kernel parse(std::string_view module, const std::string& name) {
  const std::string entry = ".entry " + name + "(";
  const std::size_t start = module.find(entry);
  if (start == std::string_view::npos) unknown(entry);
  const std::string_view rest = module.substr(start + entry.size());
  return Parser(statements_of(rest.substr(0, rest.find(".visible")))).kernel();
}

}  // namespace emulator

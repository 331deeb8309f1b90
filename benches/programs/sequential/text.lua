-- The twin of text.at.
local DEFAULT_SIZE = 2500
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local NAMES = { "ambient", "actor", "future", "mirror", "isolate", "lease", "reference" }

local function split(text, pattern)
  local pieces = {}
  for piece in text:gmatch(pattern) do pieces[#pieces + 1] = piece end
  return pieces
end

local function write(records)
  local list = {}
  for i = 1, records do
    list[i] = NAMES[i % 7 + 1] .. "," .. i * 37 .. "," .. NAMES[i % 5 + 1] .. ";"
  end
  return table.concat(list)
end

local function rewrite(record)
  local fields = split(record, "[^,]+")
  return table.concat({ fields[3]:upper(), tostring(tonumber(fields[2]) + 1), fields[1] }, " ")
end

local function bracket(digits) return "<" .. digits .. ">" end

local report = {}
for round = 1, size do
  local lines = {}
  for i, record in ipairs(split(write(200), "[^;]+")) do lines[i] = rewrite(record) end
  local page = table.concat(lines, "\n"):gsub("[0-9]+", bracket)
  check(lines[200], "AMBIENT 7401 isolate")
  check(#page, 4295)
  report[round] = round .. ": " .. lines[round % 200 + 1] .. "\n"
end
print(string.format("size %d: %d", size, #table.concat(report)))

-- The twin of spelling.at.
local DEFAULT_SIZE = 20
local size = tonumber(arg[1]) or DEFAULT_SIZE

local LETTERS = "etaoinshrdlu"
local seed = 1

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function word()
  local letters = {}
  for i = 1, random(8) + 4 do letters[i] = string.char(LETTERS:byte(random(12) + 1)) end
  return table.concat(letters)
end

local function editDistance(from, to)
  local above = {}
  for j = 0, #to do above[j + 1] = j end
  for i = 1, #from do
    local row = { above[1] + 1 }
    for j = 1, #to do
      local cost = from:byte(i) == to:byte(j) and 0 or 1
      row[j + 1] = math.min(row[j] + 1, above[j + 1] + 1, above[j] + cost)
    end
    above = row
  end
  return above[#above]
end

local dictionary = {}
for i = 1, 2000 do dictionary[i] = word() end

local total = 0
for _ = 1, size * 10 do
  local query, best = word(), math.huge
  for _, each in ipairs(dictionary) do best = math.min(best, editDistance(query, each)) end
  total = total + best
end
print(string.format("size %d: %d", size, total))
